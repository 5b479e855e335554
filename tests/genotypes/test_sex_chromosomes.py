"""X gives one result, however its males and its pseudo-autosomal ends are written."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cohorts import assert_same, bgzip, gzipped, write_vcf
from genotype_files import program, read_all, to_bcf

import plainqtl
from plainqtl.chromosomes import autosomes, pseudo_autosomal

SAMPLES = [f"s{i}" for i in range(30)]
MALE = np.arange(30) % 2 == 0
PAR_VARIANTS = 40


def male_dosages(top, missing_calls):
    """Records of X, with a PAR first, and their dosages from 0 to 2. Males' run to `top`."""
    rng = np.random.default_rng(0)
    records, expected = [], []
    for index in range(200):
        haploid = MALE & (index >= PAR_VARIANTS)
        frequency = 0.4 if index % 2 else 0.005  # a rare variant cannot show the scale by itself
        first, second = rng.random((2, 30)) < frequency
        second = np.where(haploid, first, second)
        dosages = np.abs(first.astype(int) + second - rng.integers(0, 4, 30) / 8)
        calls = [
            f"{a:d}" if one else f"{a:d}/{b:d}"
            for a, b, one in zip(first, second, haploid, strict=True)
        ]
        uncalled = rng.random(30) < (1 if index == 150 else 0.2)
        calls = np.where(uncalled, np.where(haploid, *missing_calls), calls)
        written = np.where(haploid, dosages * top / 2, dosages)
        cells = [f"{call}:{value}" for call, value in zip(calls, written, strict=True)]
        records.append(
            ["X", str(1000 * (index + 1)), ".", "A", "G", ".", ".", ".", "GT:DS", *cells]
        )
        expected.append(dosages)
    return records, np.array(expected)


@pytest.mark.parametrize("convert", [gzipped, to_bcf, lambda vcf: bgzip(vcf, "tbi")])
@pytest.mark.parametrize("top", [1, 2])
@pytest.mark.parametrize("missing_calls", [(".", "./."), (".", "."), ("./.", "./.")])
def test_haploid_dosages_come_to_one_scale(convert, top, missing_calls, tmp_path, monkeypatch):
    monkeypatch.setattr("plainqtl.genotypes.lines.PIECE_BYTES", 3000)
    records, expected = male_dosages(top, missing_calls)
    path = convert(write_vcf(tmp_path / "x.vcf", SAMPLES, records))
    np.testing.assert_array_equal(read_all(path, "DS")[1], expected)
    np.testing.assert_array_equal(read_all(path, "DS", start=151_000)[1], expected[150:])


def test_a_lone_dot_on_an_autosome_is_not_haploid(tmp_path):
    record = ["1", "1", ".", "A", "G", ".", ".", ".", "GT:DS", ".:0.5", "./.:0.5", "0/1:1"]
    path = write_vcf(tmp_path / "x.vcf", list("abc"), [record])
    assert read_all(path, "DS")[1].tolist() == [[0.5, 0.5, 1]]


@pytest.fixture
def with_x(tiny):
    """The third chromosome is X."""
    for table in (tiny.variants, tiny.genes):
        table.chrom = table.chrom.replace("chr3", "chrX")
    return tiny


@pytest.mark.parametrize(("top", "par_end"), [(1, 0), (1, 700_000), (2, 0)])
def test_male_dosages_up_to_one_without_calls_get_a_warning(top, par_end, with_x, tmp_path):
    rows = (with_x.variants.chrom == "chrX") & (with_x.variants.pos > par_end)
    males = np.ix_(rows, np.arange(70) % 2 == 0)
    halves = with_x.dosages[males] / 2
    with_x.dosages[males] = top * (np.random.default_rng(0).random(halves.shape) < halves)
    assert with_x.run(tmp_path, "DS").warned("On chrX, many samples") == (top == 1)


@pytest.mark.parametrize("top", [1, 2])
def test_a_haploid_genome_up_to_one_gets_a_warning(top, tiny, tmp_path):
    tiny.dosages = top * np.minimum(tiny.dosages, 1)
    assert tiny.run(tmp_path, "DS").warned("haploid") == (top == 1)


def through_plink2(cohort, folder, *flags):
    vcf = cohort.write(folder)["genotypes"]
    program("plink2", "--vcf", vcf, *flags, "--threads", 1, "--memory", 1000, "--out", folder / "x")
    return folder


@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("x.pgen", "--make-pgen"),  # PAR1, X, PAR2
        ("x.bed", "--make-bed --output-chr 26"),  # 25, 23, 25
        ("x.bgen", "--export bgen-1.2 ref-first --output-chr 26"),
    ],
)
def test_plinks_pseudo_autosomal_regions_join_x(name, flags, with_x, tmp_path):
    path = through_plink2(with_x, tmp_path, "--split-par", 2_000_000, 6_000_000, *flags.split())
    for folder, options in (("whole", {}), ("region", {"region": "X:5000000-8000000"})):
        found = with_x.run(tmp_path / folder, genotypes=path / name, **options)
        expected = with_x.run(tmp_path / f"clean_{folder}", **options)
        assert_same(found, expected, 1e-5, ignore=["chrom"])
        assert found.summary["variants"] == expected.summary["variants"]


@pytest.mark.parametrize(
    ("x", "ends"), [("X", "XY"), ("23", "25"), ("chrX", "chrPAR1"), ("XY", "XY")]
)
def test_ends_in_a_file_of_their_own_may_lie_anywhere(x, ends, with_x, tmp_path, monkeypatch):
    """Arrays also put probes in the middle of X under XY. The last case has nothing else."""
    monkeypatch.setattr("plainqtl.genotypes.lines.PIECE_BYTES", 5000)
    expected = with_x.run(tmp_path / "clean")
    moved = with_x.copy()
    on_x = (moved.variants.chrom == "chrX").to_numpy()
    in_ends = on_x & ((np.random.default_rng(0).random(len(on_x)) < 0.3) | (x == ends))
    moved.variants.chrom = np.where(in_ends, ends, np.where(on_x, x, moved.variants.chrom))
    paths = [
        moved.with_variants(np.flatnonzero(rows)).write(tmp_path / name)["genotypes"]
        for name, rows in (("ends", in_ends), ("rest", ~in_ends))
    ]
    assert_same(with_x.run(tmp_path, genotypes=paths), expected, ignore=["chrom"])


@pytest.mark.parametrize(
    ("expression", "genotypes", "own", "ends"),
    [
        ("1 X", "1 23 24 25 26", "1", "25"),
        ("1 22", "1 22 23 25", "1 22", "25"),
        ("1 22 23", "1 23 24 25", "1", "25"),
        ("chr1 chrX", "chr1 PAR1 chrX chrX_random PAR2 chrY chrM", "chr1", "PAR1 PAR2"),
        ("1 X PAR1", "1 PAR1 X PAR2", "1", "PAR2"),
        ("1 23 24 25", "1 23 24 25", "1 23 24 25", ""),  # a zebrafish
        ("1 X", "1 23 25 29", "1 23 25 29", ""),  # cattle
        ("1 X", "1 23 25 X", "1 23 25", ""),  # sheep
        ("1 Z", "1 Z W", "1", ""),
    ],
)
def test_what_the_contigs_names_mean(expression, genotypes, own, ends):
    assert autosomes(expression.split(), genotypes.split()) == own.split()
    assert pseudo_autosomal(expression.split(), genotypes.split()) == ends.split()


def test_genotype_pcs_leave_out_x_under_its_number(with_x, tmp_path):
    path = through_plink2(with_x, tmp_path, "--make-bed", "--output-chr", "26") / "x.bed"
    found = with_x.run(tmp_path / "a", genotypes=path, genotype_pcs=3)
    assert_same(found, with_x.run(tmp_path / "b", genotype_pcs=3), ignore=["chrom"])


@pytest.mark.parametrize(
    ("name", "flags", "guessed"),
    [("x.bed", "--make-bed", True), ("x.pgen", "--make-pgen", False)],
)
def test_exports_spell_x_and_doubt_plink1s_alleles(name, flags, guessed, with_x, tmp_path, caplog):
    path = through_plink2(with_x, tmp_path, flags, "--output-chr", "26") / name
    run = with_x.run(tmp_path, genotypes=path)
    for layout, options in (("eqtl-catalogue", {}), ("gtex", {"build": "b37"})):
        caplog.clear()
        plainqtl.export(run.folder, out=tmp_path / layout, format=layout, **options)
        assert ("may be swapped" in caplog.text) == guessed
    caplog.clear()
    plainqtl.predict_weights(run.folder, gene=run.pairs.phenotype_id[0], out=tmp_path / "weights")
    assert ("may be swapped" in caplog.text) == guessed
    pairs = pd.read_csv(tmp_path / "eqtl-catalogue/out.all.tsv.gz", sep="\t", dtype=str)
    assert set(pairs.chromosome) == {"1", "2", "X"}
    assert (pairs.variant == "chr" + pairs.chromosome + "_" + pairs.position + "_A_G").all()
    genes = pd.read_csv(tmp_path / "gtex/out.egenes.txt.gz", sep="\t")
    assert set(genes.variant_id.str.split("_").str[0]) == {"1", "2", "X"}


@pytest.mark.parametrize(("name", "flags"), [("y.pgen", "--make-pgen"), ("y.vcf", "--export vcf")])
def test_a_guessed_ref_stays_a_guess_when_converted(name, flags, tiny, tmp_path, caplog):
    prefix = Path(through_plink2(tiny, tmp_path, "--make-bed"), "x")
    program(
        "plink2",
        "--bfile",
        prefix,
        *flags.split(),
        "id-paste=iid" if "vcf" in flags else "--silent",
        "--out",
        tmp_path / "y",
    )
    run = tiny.run(tmp_path, genotypes=tmp_path / name)
    plainqtl.export(run.folder, out=tmp_path / "tables", format="eqtl-catalogue")
    assert "may be swapped" in caplog.text
