"""A mutated file gives the right result or a clean refusal, and never a crash or a wrong number."""

import gzip
import re
import struct
from pathlib import Path

import numpy as np
import pysam
import pytest
from cohorts import bgzip, write_vcf
from genotype_files import read_all, to_bcf

from plainqtl import InputError

SAMPLES = list("abcd")
NUMBER = r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?"


def sound_records(rng, count, spacing=1000):
    records = []
    for index in range(count):
        calls = rng.integers(0, 2, (len(SAMPLES), 2))
        cells = [f"{a}|{b}:{abs(a + b - rng.random() / 4):.3f}" for a, b in calls]
        keys = "GT:DS"
        if rng.random() < 0.3 and index:
            keys, cells = "GT", [cell[:3] for cell in cells]
        place = [str(1 + 3 * index // count), str(spacing * (index + 1))]
        records.append([*place, f"rs{index}", "A", "G", ".", "PASS", ".", keys, *cells])
    return records


def plain_reading(text, field):
    """The rows of a VCF by the specification, in a few slow lines. Raises where it is not valid."""
    keys, rows = [], []
    for line in text.split("\n"):
        if not line.strip():
            continue
        chrom, pos, _, ref, alts, _, _, _, names, *cells = line.rstrip().split("\t")
        assert len(cells) == len(SAMPLES)
        samples = [dict(zip(names.split(":"), cell.split(":"), strict=False)) for cell in cells]
        for allele, alt in enumerate(alts.split(","), 1):
            keys.append((chrom, int(pos), ref, alt))
            rows.append(
                [plain_value(sample, field, allele, alts.count(",") + 1) for sample in samples]
            )
    return keys, np.array(rows)


def plain_value(sample, field, allele, alts):
    """A dosage; or infinity where more than this sample's own text decides."""
    call = re.split("[/|]", sample.get("GT", ".").lstrip("/|"))
    if field == "DS":
        values = sample.get("DS", ".").split(",")
        if alts > 1 or len(values) > 1 or len(call) != 2:
            return np.inf
        if re.fullmatch(NUMBER, values[0]):
            return min(max(float(values[0]), 0), 2)
    if len(call) > 2 or {".", ""} & set(call):
        return np.nan
    assert max(map(int, call)) <= alts
    return 2 * np.mean([int(x) == allele for x in call])


@pytest.mark.parametrize("field", ["GT", "DS"])
@pytest.mark.parametrize("seed", range(3))
def test_mutated_vcf_text(field, seed, tmp_path):
    rng = np.random.default_rng(seed)
    path = write_vcf(tmp_path / "x.vcf", SAMPLES, sound_records(rng, 6))
    header, body = re.split(r"(?<=\td\n)", path.read_text())
    refused = 0
    for _ in range(200):
        at = rng.integers(len(body))
        put = rng.choice([*"\t\n:,./|019-e x", "", ""])
        mutated = body[:at] + put + body[at + rng.choice([0, 1, 1, 3]) :]
        path.write_text(header + mutated)
        try:
            keys, found = read_all(path, field)
        except InputError:
            refused += 1
            continue
        expected_keys, expected = plain_reading(mutated, field)
        assert keys == expected_keys, mutated
        # A record with a wrong number of dosages is counted as lacking the field.
        certain = ~np.isinf(expected).any(axis=1)
        np.testing.assert_allclose(found[certain], expected[certain], atol=1e-6, err_msg=mutated)
    assert 40 < refused < 160


INDEXED = {
    "tbi": (lambda vcf: bgzip(vcf, "tbi"), ".tbi"),
    "csi": (lambda vcf: bgzip(vcf, "csi"), ".csi"),
    "BCF": (to_bcf, ".csi"),
}


@pytest.fixture(params=INDEXED)
def indexed(request, tmp_path):
    """A file of several bgzip blocks, and its index."""
    records = sound_records(np.random.default_rng(0), 45, spacing=9000)
    for record in records:
        record[2] += "x" * 4000
    convert, suffix = INDEXED[request.param]
    path = convert(write_vcf(tmp_path / "x.vcf", SAMPLES, records))
    return path, Path(f"{path}{suffix}")


def rewrite_index(index, content):
    with pysam.BGZFile(str(index), "wb") as file:
        file.write(bytes(content))


def same_or_refused(path, start, expected):
    """Whether the file was refused."""
    try:
        keys, found = read_all(path, start=start)
    except InputError:
        return True
    assert keys == expected[0]
    np.testing.assert_array_equal(found, expected[1])
    return False


@pytest.mark.parametrize("seed", range(2))
def test_mutated_index(indexed, seed):
    path, index = indexed
    rng = np.random.default_rng(seed)
    clean = gzip.decompress(index.read_bytes())
    expected = {start: read_all(path, start=start) for start in (0, 70_000, 200_000, 380_000)}
    refused = 0
    for _ in range(150):
        content = bytearray(clean)
        at = rng.integers(len(content))
        if rng.random() < 0.7:
            content[at] ^= 1 << rng.integers(8)
        else:  # one number in the place of another
            other = rng.integers(len(content) // 4) * 4
            content[at // 4 * 4 : at // 4 * 4 + 4] = clean[other : other + 4]
        rewrite_index(index, content)
        start = rng.choice(list(expected))
        refused += same_or_refused(path, start, expected[start])
    assert 0 < refused < 150


def test_mutated_compressed_bytes(indexed):
    rng = np.random.default_rng(0)
    expected = read_all(indexed[0])
    for path in indexed:
        clean = path.read_bytes()
        refused = 0
        for _ in range(60):
            content = bytearray(clean)
            content[rng.integers(len(content))] ^= 1 << rng.integers(8)
            path.write_bytes(content)
            refused += same_or_refused(indexed[0], 0, expected)
        path.write_bytes(clean)
        assert refused > 30


@pytest.mark.parametrize("value", [2**31 - 1, 10**6, -1, -(2**31)])
def test_absurd_header_values_are_refused(indexed, value):
    path, index = indexed
    clean = gzip.decompress(index.read_bytes())
    if index.suffix == ".tbi":
        places = [4, 32]  # the number of contigs, and the length of their names
    else:
        places = [4, 8, 12, 16 + struct.unpack_from("<i", clean, 12)[0]]
    for place in places:
        rewrite_index(index, clean[:place] + struct.pack("<i", value) + clean[place + 4 :])
        with pytest.raises(InputError, match=r"index .* does not match"):
            read_all(path)
