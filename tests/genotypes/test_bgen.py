"""BGEN files written from the specification, and dosages worked out genotype by genotype."""

import logging
from itertools import combinations_with_replacement

import numpy as np
import pytest
from genotype_files import read_all, with_bgi, write_bgen

from plainqtl import InputError

SAMPLES = [f"s{i}" for i in range(9)]


def random_shares(rng, count, bits):
    """Probabilities that the bits hold exactly."""
    return rng.multinomial(2**bits - 1, rng.dirichlet(np.ones(count))) / (2**bits - 1)


def random_cell(rng, alleles, ploidy, phased, bits):
    """A cell for `write_bgen`, and the expected copies of each allele."""
    if phased:
        haplotypes = [random_shares(rng, alleles, bits) for _ in range(ploidy)]
        stored = [share for shares in haplotypes for share in shares[:-1]]
        copies = sum(haplotypes)
    else:
        genotypes = combinations_with_replacement(range(alleles), ploidy)
        genotypes = sorted(genotypes, key=lambda genotype: genotype[::-1])
        shares = random_shares(rng, len(genotypes), bits)
        stored = list(shares[:-1])
        copies = shares @ [np.bincount(genotype, minlength=alleles) for genotype in genotypes]
    if rng.random() < 0.1:
        return (ploidy, len(stored)), np.full(alleles, np.nan)
    return (ploidy, stored), copies * (2 / ploidy if ploidy <= 2 else np.nan)


def random_variants(rng, bits=8, count=40):
    variants, expected = [], []
    for index in range(count):
        alleles = ["A", "C", "GT", "T"][: rng.choice([2, 2, 2, 3, 4])]
        phased = int(rng.random() < 0.3)
        ploidies = rng.choice([[2], [2], [1], [1, 2], [1, 2, 3]][rng.integers(5)], 9).tolist()
        made = [random_cell(rng, len(alleles), ploidy, phased, bits) for ploidy in ploidies]
        cells, copies = zip(*made, strict=True)
        chrom = "01" if index < count // 2 else "02"
        variants.append((chrom, 100 * (index + 1), f"rs{index}", alleles, phased, cells))
        expected.append(np.transpose(copies)[1:])
    return variants, np.concatenate(expected)


@pytest.mark.parametrize("indexed", [False, True])
@pytest.mark.parametrize(("seed", "bits"), list(enumerate([8, 8, 16, 5, 12])))
def test_random_variants(indexed, seed, bits, tmp_path, monkeypatch):
    monkeypatch.setattr("plainqtl.genotypes.bgen.BLOCK_CELLS", 60)
    rng = np.random.default_rng(seed)
    variants, expected = random_variants(rng, bits)
    path = write_bgen(tmp_path / "x.bgen", SAMPLES, variants, bits, compressed=seed > 0)
    chosen = rng.permutation(9)[:6]
    start = 100 * rng.integers(20)
    keys, found = read_all(
        with_bgi(path) if indexed else path, "auto", [SAMPLES[i] for i in chosen], start
    )
    every_key = [
        (chrom, pos, "A", alt) for chrom, pos, _, alleles, *_ in variants for alt in alleles[1:]
    ]
    late = [key[1] >= start for key in every_key]
    assert keys == [key for key in every_key if key[1] >= start]
    np.testing.assert_allclose(found, expected[late][:, chosen], atol=1e-6)


def write_sample_file(path, ids):
    path.write_text("ID_1 ID_2 missing sex\n0 0 0 D\n" + "".join(f"{x} {x} 0 1\n" for x in ids))


@pytest.fixture
def variants():
    return random_variants(np.random.default_rng(0), count=8)


def test_as_uk_biobank_ships_it(variants, tmp_path):
    """No ids inside, a numbered sample file, and negative ids for those who withdrew."""
    path = with_bgi(write_bgen(tmp_path / "ukb22828_c1_b0_v3.bgen", 9, variants[0]))
    with pytest.raises(InputError, match=r"does not name its samples.*v3\.sample"):
        read_all(path)
    write_sample_file(tmp_path / "ukb22828_c1_b0_v3_s9.sample", [-1, -2, *range(1000, 1007)])
    _, found = read_all(path, samples=["1006", "1000"])
    np.testing.assert_allclose(found, variants[1][:, [8, 2]], atol=1e-6)
    write_sample_file(tmp_path / "ukb22828_c1_b0_v3_s8.sample", range(8))
    with pytest.raises(InputError, match="several sample files"):
        read_all(path)


@pytest.mark.parametrize(
    ("ids", "message"), [(SAMPLES[1:], "lists 8 samples"), (SAMPLES[::-1], "another order")]
)
def test_the_sample_file_of_another_cohort_is_refused(ids, message, variants, tmp_path):
    write_sample_file(tmp_path / "x.sample", ids)
    with pytest.raises(InputError, match=message):
        read_all(write_bgen(tmp_path / "x.bgen", SAMPLES, variants[0]))


def test_calls_cannot_be_asked_for(variants, tmp_path):
    with pytest.raises(InputError, match="holds genotype probabilities, and no GT"):
        read_all(write_bgen(tmp_path / "x.bgen", SAMPLES, variants[0]), "GT")


@pytest.mark.parametrize("indexed", [False, True])
@pytest.mark.parametrize(
    ("order", "message"), [([1, 0, 2, 5], "not sorted: 01:100"), ([0, 5, 1], "interleaved")]
)
def test_disorder_is_refused(indexed, order, message, variants, tmp_path):
    path = write_bgen(tmp_path / "x.bgen", SAMPLES, [variants[0][i] for i in order])
    with pytest.raises(InputError, match=message):
        read_all(with_bgi(path) if indexed else path)


@pytest.mark.parametrize("indexed", [False, True])
def test_a_file_cut_anywhere_is_refused(indexed, variants, tmp_path):
    path = write_bgen(tmp_path / "x.bgen", SAMPLES, variants[0][:2])
    content = (with_bgi(path) if indexed else path).read_bytes()
    for size in range(len(content)):
        path.write_bytes(content[:size])
        with pytest.raises(InputError):
            read_all(path)


def test_the_index_of_another_file_is_refused(variants, tmp_path):
    path = with_bgi(write_bgen(tmp_path / "x.bgen", SAMPLES, variants[0]))
    lifted = [(chrom, pos + 1, *rest) for chrom, pos, *rest in variants[0]]
    for other in (variants[0][1:], variants[0][:3] + lifted[3:4] + variants[0][4:]):
        with pytest.raises(InputError, match=r"bgi does not match"):
            read_all(write_bgen(path, SAMPLES, other))
    (tmp_path / "x.bgen.bgi").write_text("not a database" * 100)
    with pytest.raises(InputError, match=r"bgi does not match"):
        read_all(path)


def test_a_changed_bit_never_gives_other_dosages(variants, tmp_path):
    path = write_bgen(tmp_path / "x.bgen", SAMPLES, variants[0][:3])
    clean = path.read_bytes()
    _, expected = read_all(path)
    refused = 0
    for at, bit in enumerate(np.random.default_rng(0).integers(8, size=len(clean))):
        path.write_bytes(clean[:at] + bytes([clean[at] ^ 1 << bit]) + clean[at + 1 :])
        try:
            np.testing.assert_array_equal(read_all(path)[1], expected)
        except InputError:
            refused += 1
    assert refused > len(clean) / 2


def test_the_library_leaves_the_root_logger_alone(variants, tmp_path, monkeypatch):
    monkeypatch.setattr(logging.root, "handlers", [])
    read_all(write_bgen(tmp_path / "x.bgen", SAMPLES, variants[0]))
    assert logging.root.handlers == []


def test_probabilities_above_one_are_refused(tmp_path):
    cells = [(2, [0.6, 0.6]), (2, [1, 0])]
    path = write_bgen(tmp_path / "x.bgen", ["a", "b"], [("1", 5, "rs1", "AG", 0, cells)])
    with pytest.raises(InputError, match="probabilities at 1:5 exceed 1"):
        read_all(path)
