"""What each kind of record and call must come to."""

import numpy as np
import pytest
from cohorts import VCF_HEADER, Run, assert_same, bgzip, write_vcf
from genotype_files import program, read_all, to_bcf, to_plink

import plainqtl
from plainqtl import InputError
from plainqtl.genotypes import vcf_calls
from plainqtl.genotypes.even_dosages import even_dosages

NAN = np.nan
as_text_and_bcf = pytest.mark.parametrize("convert", [lambda vcf: vcf, to_bcf], ids=["VCF", "BCF"])


def one_record(folder, alt, keys, cells):
    record = ["1", "100", ".", "A", alt, ".", ".", ".", keys, *cells.split()]
    return write_vcf(folder / "one.vcf", [f"s{i}" for i in range(len(record) - 9)], [record])


@as_text_and_bcf
@pytest.mark.parametrize(
    ("alt", "keys", "cells", "field", "expected"),
    [
        ("G", "GT", "0/0 0|1 1/0 1|1", "GT", [[0, 1, 1, 2]]),
        ("G", "GT", "./. 0/. ./1 . 1/1", "GT", [[NAN, NAN, NAN, NAN, 2]]),
        ("G", "GT", "0 1 0/1", "GT", [[0, 2, 1]]),
        ("G", "GT", "0/0/1 1/1 0|1|1|1", "GT", [[NAN, 2, NAN]]),
        ("G,T", "GT", "0/2 1/2 2/2 1/1 ./2", "GT", [[0, 1, 0, 2, NAN], [1, 1, 2, 0, NAN]]),
        ("G", "GT:DS", "0/1:0.9 1/1 ./.:1.5e-1 0/0:.", "DS", [[0.9, 2, 0.15, 0]]),
        ("G", "GT:DS", "0/1:0.9 1 ./. 0/1/1:2.5 0/.:.", "DS", [[0.9, 2, NAN, NAN, NAN]]),
        (
            "G",
            "GT:HDS:DS",
            "0/1:0,1:0.982 1|1:1,1:2.000 0|0:0,0:0.031",
            "DS",
            [[0.982, 2, 0.031]],
        ),
        ("G", "DS", "0.12 1e-1 1.50", "DS", [[0.12, 0.1, 1.5]]),
        ("G", "DS", "0.5e-1 1.5e-1", "DS", [[0.05, 0.15]]),
        ("G", "GT:DS", "1:0.9 0:0.1 1/1:1.8 .:1.2", "DS", [[1.8, 0.2, 1.8, 1.2]]),
        ("G", "HDS", "0.25,0.5 0.75 . 1,1 0,1,1", "auto", [[0.75, 1.5, NAN, 2, NAN]]),
        ("G", "GT:HDS", "0|1:0.25,0.5 1:0.75,. 1|1:0.5,. 1:0.75,0", "DS", [[0.75, 1.5, 2, 1.5]]),
        (
            "G",
            "GP",
            "0.1,0.2,0.7 0.25,0.75 0,0,0 .,.,. 0.33,0.33,0.33",
            "auto",
            [[1.6, 1.5, NAN, NAN, 1]],
        ),
        ("G", "GT:GP", "1:0.1,0,0.9 0/1:0,1,0 0/0/1:0,1,0,0", "GP", [[1.8, 1, NAN]]),
        ("G,T", "GP", "0,0.1,0.2,0.3,0.4,0 0.5,0.2,0.3", "DS", [[0.9, 0.4], [0.7, 0.6]]),
        ("G", "GT:DS:HDS:GP", "0/0:0.1:0.1,0.1:0.7,0.3,0 0/0:.:.:0.6,0.4,0", "DS", [[0.1, 0.4]]),
        ("G", "GT:DS:HDS:GP", "0/0:0.1:0.1,0.1:0.7,0.3,0", "HDS", [[0.2]]),
        ("G", "GT:DS:HDS:GP", "0/0:0.1:0.1,0.1:0.7,0.3,0", "GP", [[0.3]]),
        ("G", "GT:DS:HDS:GP", "0/0:0.1:0.1,0.1:0.7,0.3,0", "auto", [[0]]),
        ("G", "GT:DS", "1:0.9 0:0.1 1/1:1.8", "DS", [[1.8, 0.2, 1.8]]),
        ("G", "GT:DS", "1:1.9 0:0.1 1/1:1.8", "DS", [[1.9, 0.1, 1.8]]),
        ("G,T", "GT:HDS:DS", "1|2:1,1:0.9,0.8", "HDS", [[0.9], [0.8]]),
        ("G,T", "GT:HDS:GP", "0|2:0,1:0.2,0,0,0.8,0,0", "DS", [[0], [0.8]]),
        ("G,T", "GT:HDS", "2|2:1,1", "HDS", [[0], [2]]),
        ("G,T", "HDS", "1,1", "HDS", [[NAN], [NAN]]),
        ("G,T", "DS", "0.5,1.5 . 0,2", "auto", [[0.5, NAN, 0], [1.5, NAN, 2]]),
    ],
)
def test_dosages_of_one_record(convert, alt, keys, cells, field, expected, tmp_path):
    _, dosages = read_all(convert(one_record(tmp_path, alt, keys, cells)), field)
    np.testing.assert_allclose(dosages, expected, rtol=1e-6)


def test_a_file_with_calls_and_dosages_points_to_its_dosages(tmp_path, caplog):
    caplog.set_level("INFO", "plainqtl")
    vcf = one_record(tmp_path, "G", "GT:DS", "0/1:0.9")
    with pytest.raises(InputError, match="Use --genotype-field DS"):
        read_all(vcf, "GP")
    read_all(vcf, "GT")
    assert "also has dosages" not in caplog.text
    read_all(vcf, "auto")
    assert "also has dosages" in caplog.text


@pytest.mark.parametrize(
    ("samples", "alleles", "wanted"),
    [(1, 2, 1), (2, 2, 2), (17, 2, 17), (150, 2, 150), (150, 1, 150), (150, 1, 40), (17, 2, 5)],
)
def test_calls_before_other_fields_are_read_as_any_others(samples, alleles, wanted):
    """The quick way may decline, but not differ; and it must take the usual record."""
    rng = np.random.default_rng(samples)
    usual = ["0|0", "0|1", "1/1", "./.", f"{alleles}|1"]
    odd = ["", ".", "1", "0|", "0|12", "0|1|1", "0|3", "1\t1", "0|1\t0|0", "x|0"]
    room = vcf_calls.Room.of(samples)
    chosen = rng.permutation(samples)[:wanted] if wanted < samples else np.arange(samples)
    columns = chosen.astype(np.uint32) if wanted < samples else np.empty(0, np.uint32)
    for trial in range(300):
        calls = rng.choice(usual if trial % 3 else usual[:3], samples).tolist()
        if trial % 2:
            calls[rng.choice([0, -1, rng.integers(samples)])] = rng.choice(odd)
        rests = rng.choice(["", ":", ":0", ":0.25:0.1,0.15", ":" + "9" * 70], samples)
        cells = [call + rest for call, rest in zip(calls, rests, strict=True)]
        cells = cells[: samples - (trial % 10 == 9)]
        line = np.frombuffer(b"\t" + "\t".join(cells).encode(), np.uint8).copy()[1:]
        quick = np.empty((alleles, wanted), np.float32)
        slow = np.empty((alleles, samples), np.float32)
        if vcf_calls.leading_calls(line, room, columns, quick):
            assert vcf_calls.any_calls(line, 0, np.arange(samples), slow) == 0
            np.testing.assert_array_equal(quick, slow[:, chosen])
        else:
            assert trial % 2 or len(line) == 3


def read_evenly(cells, columns):
    """Each sample's second field, or None if the record does not take the quick way."""
    line = np.frombuffer(b"GT:DS\t" + "\t".join(cells).encode(), np.uint8)[6:]
    words = np.empty(len(columns), np.uint64)
    out = np.zeros(len(columns), np.float32)
    is_even = even_dosages(line, 1, len(cells), np.array(columns, np.uint32), words, out)
    return out.tolist() if is_even else None


def test_only_even_records_take_the_quick_way():
    assert read_evenly(["0|1:0.75", "1/1:2.00", "0|0:0.25"], [2, 0]) == [0.25, 0.75]
    assert read_evenly(["0|1:0.75", "1/1:2.0", "0|0:0.125"], [2, 0]) is None


@pytest.mark.parametrize("decimals", range(1, 7))
def test_even_dosages_of_any_precision(decimals):
    rng = np.random.default_rng(decimals)
    numbers = [f"{value:.{decimals}f}" for value in [*rng.uniform(0, 2, 98), 0, 2.005]]
    columns = rng.permutation(100)
    found = read_evenly([f"1|1:{number}:9" for number in numbers], columns)
    assert found == np.minimum(np.array(numbers, np.float32), 2)[columns].tolist()


@pytest.mark.parametrize("sample", [0, 37, 98, 99])
def test_one_unusual_call_among_plain_ones(sample, tmp_path):
    alleles = np.random.default_rng(0).integers(2, size=(100, 2))
    cells = [f"{first}{'|/'[first]}{second}" for first, second in alleles]
    expected = alleles.sum(axis=1).astype(float)

    def read(call):
        cells[sample] = call
        return read_all(one_record(tmp_path, "G", "GT", " ".join(cells)), "GT")[1][0]

    for call, copies in {"1|1": 2, "0/.": NAN, "1:0": 2}.items():
        expected[sample] = copies
        np.testing.assert_array_equal(read(call), expected)
    for call in ("2|0", "0|3", "0}1", "0.1", "p|1"):
        with pytest.raises(InputError):
            read(call)


@pytest.mark.parametrize(
    ("keys", "cells", "message"),
    [
        ("DS", "0.100 2.500", "from 0 to 2"),
        ("DS", "0.100:1 0.500:1", "more fields"),
        ("GT", "0/2 0/0", "allele that its ALT does not list"),
        ("GT", "A/G 0/0", "not a genotype"),
        ("GT", "0/ 0/0", "not a genotype"),
        ("DS", "0.5 -1", "not a number from 0 to 2"),
        ("DS", "0.5 2.5", "not a number from 0 to 2"),
        ("DS", "0.5 high", "not a number from 0 to 2"),
        ("DS", "0:5 1", "more fields than its FORMAT"),
        ("HDS", "0.5,1.5 0,0", "HDS value that is not a number from 0 to 1"),
        ("GP", "0,10,40 30,0,30", "Phred-scaled GP is not read"),
        ("GP", "0.5,0.5,0.5 1,0,0", "with a sum of 1"),
        ("DP", "10 20", "no genotype field"),
    ],
)
def test_malformed_records(keys, cells, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read_all(one_record(tmp_path, "G", keys, cells))


def test_sites_only(tmp_path):
    (path := tmp_path / "sites.vcf").write_text("#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\n")
    with pytest.raises(InputError, match="no samples"):
        read_all(path)


def random_records(rng, samples):
    """Records of every shape, and their dosages worked out call by call."""
    records, dosages = [], []
    for pos in range(1, 120):
        alts, plain = rng.choice([1, 1, 1, 2, 3, 12]), rng.random() < 0.5
        ploidies = np.full(samples, 2) if plain else rng.choice([1, 2, 2, 2, 3], samples)
        calls = [rng.integers(-1, alts + 1, ploidy) for ploidy in ploidies]
        cells = [rng.choice(list("/|")).join(map(str, call)).replace("-1", ".") for call in calls]
        if not plain:
            cells = [cell + rng.choice(["", ":.", ":31"]) for cell in cells]
        alt = ",".join("C" * (i + 1) for i in range(alts))
        keys = "GT" if plain else "GT:DP"
        records.append(["1", str(pos), ".", "A", alt, ".", ".", "NEW=1", keys, *cells])
        dosages += [
            [NAN if len(call) > 2 or min(call) < 0 else 2 * np.mean(call == k) for call in calls]
            for k in range(1, alts + 1)
        ]
    return records, np.array(dosages)


@as_text_and_bcf
@pytest.mark.parametrize("seed", range(6))
def test_random_records_and_sample_subsets(convert, seed, tmp_path):
    rng = np.random.default_rng(seed)
    samples = [f"s{i}" for i in range(rng.integers(1, 70))]
    records, expected = random_records(rng, len(samples))
    header = [
        "##fileformat=VCFv4.2",
        '##INFO=<ID=NEW,Number=1,Type=Integer,Description="">',
        '##FORMAT=<ID=GT,Number=1,Type=String,Description="">',
        '##FORMAT=<ID=DP,Number=1,Type=Integer,Description="">',
    ]
    path = convert(write_vcf(tmp_path / "random.vcf", samples, records, header))
    chosen = rng.permutation(len(samples))[: rng.integers(1, len(samples) + 1)]
    _, found = read_all(path, samples=[samples[i] for i in chosen])
    np.testing.assert_array_equal(found, expected[:, chosen])


@pytest.mark.parametrize("seed", range(3))
def test_random_dosage_spellings(seed, tmp_path):
    rng = np.random.default_rng(seed)
    values = 2 * rng.random(300) ** 6
    cells = [format(x, rng.choice([".0f", ".3f", ".25f", ".2e", ".5E", "g"])) for x in values]
    _, found = read_all(one_record(tmp_path, "G", "DS", " ".join(cells)))
    np.testing.assert_allclose(found[0], list(map(float, cells)), rtol=2e-7, atol=1e-15)


@pytest.mark.parametrize("seed", range(4))
def test_damaged_text_is_read_or_refused(seed, tmp_path):
    rng, refused = np.random.default_rng(seed), 0
    path = write_vcf(tmp_path / "random.vcf", list("abcde"), random_records(rng, 5)[0][:8])
    clean = path.read_bytes()
    for _ in range(80):
        text = bytearray(clean)
        for place in rng.integers(clean.index(b"FORMAT\t"), len(clean), 2):
            text[place] = rng.choice(list(b"\t\n:,./|9e-\x00\xff"))
        path.write_bytes(text[: rng.integers(len(text) - 60, len(text) + 200)])
        try:
            assert not (np.abs(read_all(path)[1] - 1) > 1).any()
        except InputError:
            refused += 1
    assert 20 < refused < 80


def run_records(cohort, records, folder, **options):
    files = cohort.write(folder)
    write_vcf(files["genotypes"], cohort.samples, records)
    return Run(plainqtl.run(out=folder / "out", null_samples=200, **files, **options))


@pytest.mark.parametrize("convert", [lambda vcf: vcf, to_bcf, lambda vcf: to_plink(vcf, "pgen")])
def test_multiallelic_records_equal_their_split(convert, tiny, tmp_path):
    rng, records, files = np.random.default_rng(0), tiny.records(), tiny.write(tmp_path)
    for record in records[::3]:
        record[4], record[9:] = "G,T", [f"{a}/{b}" for a, b in rng.integers(0, 3, (70, 2))]
    joined, split = write_vcf(files["genotypes"], tiny.samples, records), tmp_path / "split.vcf"
    program("bcftools", "norm", "-m-", "-o", split, joined)
    one, other = (
        Run(plainqtl.run(out=tmp_path / name, null_samples=200, **files | {"genotypes": path}))
        for name, path in (("a", convert(joined)), ("b", split))
    )
    assert_same(one, other)
    second = one.pairs[one.pairs.alt == "T"].iloc[0]
    assert second.variant_id == f"{second.chrom}_{second.pos}_A_T"


def beside_first_gene(cohort, cells, ref="A", alt="C", keys="GT", name="added", shift=0):
    pos = str(cohort.genes.end[0] + shift)
    return ["chr1", pos, name, ref, alt, ".", ".", "UNDECLARED=1", keys, *cells]


def in_order(records):
    return sorted(records, key=lambda record: (record[0], int(record[1])))


def test_useless_variants_are_counted_and_change_nothing(tiny, tmp_path):
    clean, records = tiny.run(tmp_path / "clean"), tiny.records()
    by_sex = ["0/0" if sex == 1 else "1/1" for sex in tiny.covariates.loc["sex"]]
    extra = {
        "monomorphic": [["0/0"] * 70, ["1/1"] * 70, ["0/1"] * 70, ["0/1"] * 69 + ["./."]],
        "low_call_rate": [["./."] * 70, ["0/1", "0/0"] * 10 + ["."] * 50],
        "low_maf": [["0/1"] + ["0/0"] * 69],
        "explained_by_covariates": [by_sex],
    }
    rows = [cells for group in extra.values() for cells in group]
    records += [beside_first_gene(tiny, x, name=f"x{i}", shift=i) for i, x in enumerate(rows)]
    records.append(beside_first_gene(tiny, ["7"] * 70, keys="DP", shift=-1))
    records += [[*record[:9], *record[:8:-1]] for record in records[50:53]]
    found = run_records(tiny, in_order(records), tmp_path)
    assert_same(found, clean)
    added = {name: len(group) for name, group in extra.items()}
    added |= {"without_field": 1, "repeated_record": 3}
    before = clean.summary["variants"]
    assert found.summary["variants"] == {k: v + added.get(k, 0) for k, v in before.items()}
    assert sum(found.summary["variants"].values()) == len(records)


def test_frequencies_come_from_called_samples(tiny, tmp_path):
    cells = ["1/1"] * 40 + ["0/1"] * 10 + ["0"] * 4 + ["0/."] * 13 + ["0/1/1"] * 3
    records = in_order([*tiny.records(), beside_first_gene(tiny, cells, alt="<DEL>")])
    found = run_records(tiny, records, tmp_path / "a")
    row = found.pairs[found.pairs.variant_id == "added"].iloc[0]
    assert (row.alt, row.n_called, row.ma_samples, row.ma_count) == ("<DEL>", 54, 14, 18)
    assert row.af == pytest.approx(90 / 108)
    assert found.summary["polyploid_calls"] == 3
    for number, option in enumerate(
        [{"min_call_rate": 0.8}, {"min_ma_samples": 15}, {"maf": 0.17}]
    ):
        pairs = run_records(tiny, records, tmp_path / str(number), **option).pairs
        assert "added" not in set(pairs.variant_id)


def test_many_records_without_the_field_get_a_warning(tiny, tmp_path):
    mixed = in_order(tiny.records()[::2] + tiny.records("DS")[1::2])
    assert run_records(tiny, mixed, tmp_path).warned("50% of the variants are not tested")


def test_samples_without_calls_get_a_warning(tiny, tmp_path):
    tiny.dosages[:, :14] = NAN
    assert tiny.run(tmp_path).warned("calls in only 80% of the samples")


def test_a_nearly_constant_dosage_is_no_eqtl(tiny, tmp_path):
    wobble = [f"{1 + 0.01 * value:.4f}" for value in tiny.values[0]]
    records = in_order([*tiny.records("DS"), beside_first_gene(tiny, wobble, keys="DS")])
    assert_same(run_records(tiny, records, tmp_path), tiny.run(tmp_path / "clean", "DS"))


@pytest.mark.parametrize("name", [".", "same"])
def test_ids_that_name_no_single_variant_are_built(name, tiny, tmp_path):
    clean = tiny.run(tmp_path / "clean")
    tiny.variants["id"] = name
    found = tiny.run(tmp_path)
    assert_same(found, clean, ignore=["variant_id", "best_variant_id"])
    pairs = found.pairs
    assert (pairs.variant_id == pairs.chrom + "_" + pairs.pos.astype(str) + "_A_G").all()


def test_calls_stand_in_where_plink2_leaves_dosages_out(tiny, tmp_path):
    blur = np.random.default_rng(0).integers(0, 2, tiny.dosages.shape) / 4
    blur[::10] = 0
    tiny.dosages = np.abs(tiny.dosages - blur)
    expected = tiny.run(tmp_path / "clean", "DS")
    source = ["--vcf", tmp_path / "clean/genotypes.vcf", "dosage=DS", "--output-chr", "chrM"]
    program("plink2", *source, "--export", "vcf", "vcf-dosage=DS", "--out", tmp_path / "x")
    for path in (tmp_path / "x.vcf", to_bcf(tmp_path / "x.vcf")):
        found = tiny.run(tmp_path / path.suffix[1:], genotypes=path, genotype_field="DS")
        assert_same(found, expected)
        assert found.summary["variants_with_calls_as_dosages"] == len(blur)


def test_a_follow_up_reads_the_field_that_the_run_did(tiny, tmp_path):
    records = tiny.records()
    for record, row in zip(records, tiny.dosages, strict=True):
        shares = [",".join("0.8" if x == count else "0.1" for count in range(3)) for x in row]
        record[8:] = ["GT:GP", *map(":".join, zip(record[9:], shares, strict=True))]
    found = run_records(tiny, records, tmp_path, genotype_field="GP")
    tiny.dosages = 0.3 + 0.7 * tiny.dosages
    assert_same(found, tiny.run(tmp_path / "clean", "DS"), 1e-4)
    plainqtl.call_independent(found.folder)
    signals = found.table("independent").drop_duplicates("phenotype_id")
    assert set(signals.phenotype_id) == set(found.genes.index[found.genes.qval <= 0.05]) != set()


@pytest.mark.parametrize("field", ["GT", "DS"])
@pytest.mark.parametrize("lost", [None, *range(2, 11)])
@pytest.mark.parametrize("added", [None, 7, 8, 11])
def test_shifted_columns_are_refused(field, lost, added, tmp_path):
    """One line loses a column, gains one before another, or both."""
    sound = ["1", "100", "rs1", "A", "G", "50", "PASS", "AF=0.5", "GT:DS", "0/1:1", "0/0:0"]
    line = ["1", "200", *sound[2:]]
    if added:
        line.insert(added, ".")
    if lost:
        del line[lost + (lost >= (added or 99))]
    path = write_vcf(tmp_path / "x.vcf", ["a", "b"], [sound, line, ["1", "300", *sound[2:]]])
    # What these leave is a valid record: a dot stands for the column lost, or for its neighbour.
    valid = {(None, None), (6, 7), (6, 8), (7, 7), (7, 8), (8, 8), (9, 11), (10, 11)}
    if (lost, added) in valid:
        assert len(read_all(path, field)[0]) == 3
    else:
        with pytest.raises(InputError, match="1:200"):
            read_all(path, field)


def test_a_header_with_columns_out_of_place_is_refused(tmp_path):
    path = one_record(tmp_path, "G", "GT", "0/1 0/0")
    path.write_text(path.read_text().replace("REF\tALT", "ALT\tREF"))
    with pytest.raises(InputError, match="columns out of place"):
        read_all(path)


@pytest.mark.parametrize("convert", [lambda vcf: vcf, to_bcf, lambda vcf: to_plink(vcf, "pgen")])
def test_records_that_fail_filter_are_counted_or_left_out(convert, tiny, tmp_path):
    records = tiny.records()
    marks = ["PASS", ".", "q10", "GENOTYPED", "q10;s50", "PASS"]
    for index, record in enumerate(records):
        record[6] = marks[index % 6]
    declared = [f'##FILTER=<ID={name},Description="">' for name in ("q10", "s50", "GENOTYPED")]
    path = convert(write_vcf(tmp_path / "x.vcf", tiny.samples, records, VCF_HEADER + declared))
    kept = tiny.run(tmp_path / "kept", genotypes=path)
    assert_same(kept, tiny.run(tmp_path / "all"))
    assert kept.warned("200 variants did not PASS")
    strict = tiny.run(tmp_path / "strict", genotypes=path, pass_only=True)
    passing = [index for index in range(600) if index % 6 not in (2, 4)]
    assert_same(strict, tiny.with_variants(passing).run(tmp_path / "passing"))
    assert strict.summary["variants"]["failed_filter"] == kept.summary["variants_not_pass"] == 200
    assert not strict.warned("PASS")


@pytest.mark.parametrize("convert", [lambda vcf: vcf, to_bcf, lambda vcf: to_plink(vcf, "pgen")])
@pytest.mark.parametrize("piece_bytes", [400, 1 << 22])
def test_structural_variants_at_one_position(convert, piece_bytes, tiny, tmp_path, monkeypatch):
    monkeypatch.setattr("plainqtl.genotypes.lines.PIECE_BYTES", piece_bytes)
    rng = np.random.default_rng(0)
    one, two, three = rng.choice(["0/0", "0/1", "1/1"], (3, 70)).tolist()
    added = [
        (".", "END=9000000", one),
        (".", "END=9000001", one),  # another end
        (".", "END=9000000", two),  # a repeat of the first
        ("named", "END=9000000", three),  # another id
        (".", "SVLEN=50", one),
        (".", ".", one),
        (".", ".", two),  # other carriers, where nothing else tells
        (".", ".", one),  # a repeat
    ]
    records = tiny.records()
    for name, info, cells in added:
        records.append(beside_first_gene(tiny, cells, alt="<DEL>", name=name))
        records[-1][7] = info
    declared = [
        f'##INFO=<ID={key},Number=1,Type=Integer,Description="">' for key in ("END", "SVLEN")
    ]
    path = write_vcf(tmp_path / "x.vcf", tiny.samples, in_order(records), VCF_HEADER + declared)
    found = tiny.run(tmp_path, genotypes=convert(path))
    pairs = found.pairs[found.pairs.alt == "<DEL>"]
    built = f"chr1_{tiny.genes.end[0]}_A_<DEL>"
    ids = [built, f"{built}_2", "named", f"{built}_4", f"{built}_5", f"{built}_6"]
    assert list(pairs.variant_id[pairs.phenotype_id == tiny.genes.phenotype_id[0]]) == ids
    assert found.summary["variants"]["repeated_record"] == 2


def test_polyploid_calls_are_named_in_a_warning(tiny, tmp_path):
    records = [[*x[:9], *(f"{call}/{call}" for call in x[9:])] for x in tiny.records()]
    assert run_records(tiny, records, tmp_path).warned("100.0% of the calls are polyploid")


@pytest.mark.parametrize("convert", [to_bcf, lambda vcf: bgzip(vcf, "tbi")], ids=["BCF", "VCF"])
def test_an_index_does_not_hide_position_zero(convert, tmp_path):
    places = [(chrom, pos) for chrom in "123" for pos in (0, 1, 70_000)]
    records = [
        [chrom, str(pos), ".", "A", "G", ".", ".", ".", "GT", "0/1"] for chrom, pos in places
    ]
    keys, _ = read_all(convert(write_vcf(tmp_path / "x.vcf", ["a"], records)))
    assert [key[:2] for key in keys] == places
