"""One cohort gives one result, however its genotypes are stored."""

import os
import shutil

import numpy as np
import pytest
from cohorts import Run, assert_same, bgzip, gzipped, simulate, write_vcf
from genotype_files import program, read_all, to_bcf, to_bgen, to_plink

import plainqtl
from plainqtl import InputError
from plainqtl.chromosomes import match_chromosomes


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """A cohort with missing calls, its files, and its result."""
    cohort, folder = simulate(3, genes=30, variants=600), tmp_path_factory.mktemp("formats")
    cohort.dosages[np.random.default_rng(0).random(cohort.dosages.shape) < 0.02] = np.nan
    return cohort, cohort.write(folder), cohort.run(folder)


@pytest.fixture
def vcf(stored, tmp_path, monkeypatch):
    """Read in small pieces, so that their seams are crossed."""
    monkeypatch.setattr("plainqtl.genotypes.lines.PIECE_BYTES", 30_000)
    for module in ("bcf", "bgen", "plink"):
        monkeypatch.setattr(f"plainqtl.genotypes.{module}.BLOCK_CELLS", 7_000)
    return type(tmp_path)(shutil.copy(stored[1]["genotypes"], tmp_path))


def run(stored, genotypes, out, **options):
    files = stored[1] | {"genotypes": genotypes}
    return Run(plainqtl.run(out=out, null_samples=200, **files, **options))


def rewritten(path, change):
    path.write_bytes(change(path.read_bytes()))
    return path


FORMATS = {
    "plain": lambda vcf: vcf,
    "CRLF": lambda vcf: rewritten(vcf, lambda text: text.replace(b"\n", b"\r\n")),
    "no last newline": lambda vcf: rewritten(vcf, lambda text: text[:-1]),
    "gzip": gzipped,
    "bgzip": bgzip,
    "tbi": lambda vcf: bgzip(vcf, "tbi"),
    "csi": lambda vcf: bgzip(vcf, "csi"),
    "BCF": to_bcf,
    "BCF without index": lambda vcf: to_bcf(vcf, False),
    "uncompressed BCF": lambda vcf: to_bcf(vcf, False, "u"),
    "pgen": lambda vcf: to_plink(vcf, "pgen"),
    "pgen by prefix": lambda vcf: to_plink(vcf, "pgen").with_suffix(""),
    "bed": lambda vcf: to_plink(vcf, "bed"),
}


@pytest.mark.parametrize("name", FORMATS)
def test_same_result_whole_and_by_region(name, stored, vcf, tmp_path):
    path, expected = FORMATS[name](vcf), stored[2]
    before = set(tmp_path.iterdir())
    found = run(stored, path, tmp_path / "out")
    assert_same(found, expected)
    assert found.summary["variants"] == expected.summary["variants"]
    assert found.summary["settings"] == expected.summary["settings"]
    assert set(tmp_path.iterdir()) - before == {tmp_path / "out"}
    part = run(stored, path, tmp_path / "part", region="2:5000000-8000000", window=300_000)
    reference = run(stored, stored[1]["genotypes"], tmp_path / "all", window=300_000).pairs.merge(
        part.genes[[]].reset_index()
    )
    assert len(reference) and list(part.pairs.variant_id) == list(reference.variant_id)
    np.testing.assert_allclose(part.pairs.pval_nominal, reference.pval_nominal, rtol=1e-6)


@pytest.mark.parametrize(("version", "indexed"), [("1.1", False), ("1.2", True), ("1.3", False)])
def test_bgen_gives_the_same_result(version, indexed, stored, vcf, tmp_path):
    path = to_bgen(vcf, version, indexed=indexed)
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    found = run(stored, path, tmp_path / "out")
    assert_same(found, stored[2], 1e-5)
    assert found.summary["variants"] == stored[2].summary["variants"]
    assert before == {file: file.read_bytes() for file in tmp_path.iterdir() if file.is_file()}
    options = {"region": "2:5000000-8000000", "window": 300_000}
    assert_same(
        run(stored, path, tmp_path / "a", **options),
        run(stored, vcf, tmp_path / "b", **options),
        1e-5,
    )


def test_one_file_per_chromosome(stored, tmp_path):
    cohort, paths = stored[0], []
    for step, chrom in enumerate(["chr3", "chr1", "chr2"]):
        part = cohort.with_variants(np.flatnonzero(cohort.variants.chrom == chrom))
        paths.append(
            part.with_samples(np.roll(range(70), step)).write(tmp_path / chrom)["genotypes"]
        )
    assert_same(run(stored, paths, tmp_path / "out"), stored[2])
    with pytest.raises(InputError, match="chromosome is given twice"):
        run(stored, [*paths, paths[0]], tmp_path / "twice")


def test_dosages_in_every_format(stored, tmp_path):
    cohort = stored[0].copy()
    blur = np.random.default_rng(1).integers(0, 4, cohort.dosages.shape) / 16  # exact in pgen
    cohort.dosages = np.abs(cohort.dosages - blur)
    expected, vcf = cohort.run(tmp_path, "DS"), tmp_path / "genotypes.vcf"
    assert expected.summary["settings"]["genotype_field"] == "DS"
    for path in (to_bcf(vcf), to_plink(vcf, "pgen", "dosage=DS")):
        assert_same(run(stored, path, tmp_path / path.suffix[1:]), expected, 1e-4)


def test_calls_and_dosages_together(stored, tmp_path):
    calls, blurred = stored[0], stored[0].copy()
    blurred.dosages = 0.1 + 0.8 * calls.dosages
    both = [
        [*one[:8], *(f"{a}:{b}" for a, b in zip(one[8:], other[8:], strict=True))]
        for one, other in zip(calls.records(), blurred.records("DS"), strict=True)
    ]
    vcf = write_vcf(tmp_path / "both.vcf", calls.samples, both)
    assert_same(run(stored, vcf, tmp_path / "a"), stored[2])
    from_dosages = run(stored, vcf, tmp_path / "b", genotype_field="DS")
    assert_same(from_dosages, blurred.run(tmp_path / "c", "DS"))
    write_vcf(vcf, calls.samples, calls.records(), header=[])
    with pytest.raises(InputError, match="has no DS field"):
        run(stored, vcf, tmp_path / "d", genotype_field="DS")


def test_plink1_slope_counts_the_first_allele(stored, vcf, tmp_path):
    """PLINK 1.9 makes the minor allele A1, whichever was REF."""
    bed, flipped = to_plink(vcf, "bed"), tmp_path / "flipped"
    flags = ["--maj-ref", "force", "--output-chr", "chrM", "--memory", 1000, "--out", flipped]
    program("plink2", "--bfile", bed.with_suffix(""), "--make-bed", *flags)
    found, expected = run(stored, flipped, tmp_path / "out").pairs, stored[2].pairs
    sign = np.where(found.alt == expected.alt, 1, -1)
    assert set(sign) == {1, -1}
    np.testing.assert_allclose(found.slope * sign, expected.slope, rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize(
    ("in_genotypes", "in_expression"),
    [(["1", "23", "MT"], ["chr1", "chrX", "chrM"]), (["chr1", "X", "chrM"], ["1", "23", "MT"])],
)
def test_chromosome_spellings(in_genotypes, in_expression, stored, tmp_path, caplog):
    caplog.set_level("INFO")
    cohort, names = stored[0].copy(), ["chr1", "chr2", "chr3"]
    cohort.variants.chrom = cohort.variants.chrom.map(dict(zip(names, in_genotypes, strict=True)))
    cohort.genes.chrom = cohort.genes.chrom.map(dict(zip(names, in_expression, strict=True)))
    found = cohort.run(tmp_path)
    assert set(found.pairs.chrom) == set(in_genotypes)
    assert "matched across spellings" in caplog.text
    ids = stored[2].genes.index
    np.testing.assert_allclose(found.genes.pval_beta[ids], stored[2].genes.pval_beta, rtol=1e-4)


def test_a_real_chromosome_23_is_not_x():
    assert match_chromosomes(["22", "23"], ["X"]) == {"23": "X"}
    assert match_chromosomes(["23", "29"], ["X"]) == {}
    assert match_chromosomes(["23", "X"], ["X"]) == {"X": "X"}


def test_one_late_dosage_marks_a_pgen(tmp_path):
    """The header describes its variants in blocks of 65,536."""
    records = [
        ["1", str(i + 1), ".", "A", "G", ".", ".", ".", "DS", "0", "1"] for i in range(66_000)
    ]
    records[-1][-1] = "0.5"
    pgen = to_plink(write_vcf(tmp_path / "late.vcf", ["a", "b"], records), "pgen", "dosage=DS")
    assert list(read_all(pgen)[1][-1]) == [0, 0.5]


def test_no_shared_chromosome(tiny, tmp_path):
    tiny.variants.chrom = "NC_00000" + tiny.variants.chrom.str[3:]
    with pytest.raises(InputError, match=r"(?s)share no chromosome.*chr1.*NC_000001"):
        tiny.run(tmp_path)


def refused(stored, path, tmp_path, message):
    with pytest.raises(InputError, match=message):
        run(stored, path, tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("name", ["plain", "gzip", "bgzip", "tbi", "BCF", "pgen", "bed"])
@pytest.mark.parametrize("lost", [2, 28, 1001])
def test_a_truncated_file_is_refused(name, lost, stored, vcf, tmp_path):
    refused(stored, rewritten(FORMATS[name](vcf), lambda x: x[:-lost]), tmp_path, "truncated")


@pytest.mark.parametrize("name", ["gzip", "tbi", "BCF"])
def test_a_corrupt_block_is_refused(name, stored, vcf, tmp_path):
    path = rewritten(FORMATS[name](vcf), lambda x: x[:-3000] + bytes(20) + x[-2980:])
    refused(stored, path, tmp_path, "damaged")


@pytest.mark.parametrize("name", ["plain", "gzip", "bgzip", "BCF without index"])
@pytest.mark.parametrize(
    ("order", "message"),
    [
        ([*range(700), 701, 700, *range(702, 1800)], "not sorted: chr2"),
        ([*range(300), *range(600, 1800), *range(300, 600)], "interleaved"),
    ],
)
def test_disorder_is_refused(name, order, message, stored, tmp_path):
    vcf = stored[0].with_variants(order).write(tmp_path)["genotypes"]
    refused(stored, FORMATS[name](vcf), tmp_path, message)


@pytest.mark.parametrize(("name", "suffix"), [("tbi", ".tbi"), ("csi", ".csi"), ("BCF", ".csi")])
@pytest.mark.parametrize("rows", [range(1200), range(1, 1800), range(600, 1800)])
def test_the_index_of_another_file_is_refused(name, suffix, rows, stored, vcf, tmp_path):
    path = FORMATS[name](vcf)
    other = FORMATS[name](stored[0].with_variants(rows).write(tmp_path / "other")["genotypes"])
    shutil.copy(f"{other}{suffix}", f"{path}{suffix}")
    refused(stored, path, tmp_path, "index")


def test_an_index_that_is_only_older_is_used(stored, vcf, tmp_path):
    os.utime(f"{bgzip(vcf, 'tbi')}.tbi", (0, 0))
    assert_same(run(stored, f"{vcf}.tbi.gz", tmp_path / "out"), stored[2])


def test_plink_files_that_do_not_belong_together(stored, vcf, tmp_path):
    for kind, variants in (("bed", ".bim"), ("pgen", ".pvar")):
        path = to_plink(vcf, kind)
        rewritten(path.with_suffix(variants), lambda x: x[: x.rindex(b"\n", 0, -1) + 1])
        refused(stored, path, tmp_path, "does not belong")
        path.with_suffix(variants).unlink()
        refused(stored, path, tmp_path, f"needs .*{variants} beside it")
