import logging
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from cohorts import Run, assert_same, bgzip, gzipped, simulate, write_vcf

import plainqtl
from plainqtl.errors import InputError
from plainqtl.genotypes.source import Genotypes
from plainqtl.runtime.pool import Pool
from plainqtl.store.fit_file import read_fit, read_header
from plainqtl.variants import sampling

QUICK = {"model": "none", "null": "permutation", "null_samples": 50}


@pytest.fixture(scope="module")
def _wide():
    return simulate(samples=40, genes=12, chromosomes=6, variants=500, length=50_000_000)


@pytest.fixture
def twins(_wide):
    """Samples 0 and 1 have the same genotypes, and 2 shares half of its chromosomes with 3."""
    cohort = _wide.copy()
    cohort.dosages[:, 1] = cohort.dosages[:, 0]
    shared = cohort.variants.chrom.isin(["chr1", "chr3", "chr5"])
    cohort.dosages[shared, 3] = cohort.dosages[shared, 2]
    return cohort


def pairs_of(fit):
    kinship = read_header(fit).kinship
    return dict(
        zip(zip(kinship.first, kinship.second, strict=True), kinship.coefficients, strict=True)
    )


def fitted(cohort, folder, **options):
    out = folder / "fit.parquet"
    return plainqtl.fit_covariates(**cohort.write(folder) | options, out=out, overwrite=True)


def test_unrelated_results_do_not_change(tiny, tmp_path):
    assert_same(
        tiny.run(tmp_path / "a", **QUICK), tiny.run(tmp_path / "b", kinship="none", **QUICK)
    )


def test_stages_find_the_relatives_that_a_run_finds(twins, tmp_path):
    whole = twins.run(tmp_path, **QUICK)
    expected = pairs_of(whole.folder / "fit.parquet")
    assert expected == pytest.approx({(0, 1): 0.5, (2, 3): 0.25}, abs=0.05)
    files = twins.write(tmp_path)
    fit = fitted(twins, tmp_path, genotypes=None, model="none")
    scan = {"fit": fit, "genotypes": files["genotypes"], "null": "permutation", "null_samples": 50}
    chunks = [plainqtl.run(**scan, chunk=f"{k}/2", out=tmp_path / str(k)) for k in (1, 2)]
    joined = Run(plainqtl.adjust(chunks, fit=fit, out=tmp_path / "joined"))
    assert_same(whole, joined, rtol=1e-5)
    assert joined.warned("its fit was made without --genotypes")
    assert pairs_of(joined.folder / "fit.parquet") == expected
    plainqtl.export(joined.folder, format="susie", gene=joined.genes.index[0], out=tmp_path / "x")

    late = twins.with_variants(np.flatnonzero(twins.variants.chrom > "chr2"))
    scan["genotypes"] = write_vcf(tmp_path / "late.vcf", late.samples, late.records())
    chunks[1] = plainqtl.run(**scan, chunk="2/2", out=tmp_path / "3")
    with pytest.raises(InputError, match=r"other relatives .* to `fit-covariates`"):
        plainqtl.adjust(chunks, fit=fit, out=tmp_path / "mixed")


def test_jobs_with_one_chromosome_each_still_join_and_warn(twins, tmp_path):
    fit, jobs = fitted(twins, tmp_path, genotypes=None, model="none"), []
    for chrom in ("chr1", "chr2"):
        own = twins.with_variants(np.flatnonzero(twins.variants.chrom == chrom))
        vcf = write_vcf(tmp_path / f"{chrom}.vcf", own.samples, own.records())
        options = {"fit": fit, "genotypes": vcf, "region": chrom, "null_samples": 50}
        jobs.append(plainqtl.run(**options, out=tmp_path / chrom))
    joined = Run(plainqtl.adjust(jobs, fit=fit, out=tmp_path / "out", allow_partial=True))
    assert joined.warned("the tests do NOT allow for them")


def test_our_own_list_is_not_guessed_at_when_samples_are_swapped(twins, tmp_path):
    (tmp_path / "k.tsv").write_text("sample_a\tsample_b\tkinship\nP00002\tP00004\t0.25\n")
    (tmp_path / "map.tsv").write_text("P00002\tP00007\nP00007\tP00002\n")
    options = {"sample_map": tmp_path / "map.tsv", "covariate_ids": "genotypes"}
    with pytest.raises(InputError, match="unclear whom it means"):
        fitted(twins, tmp_path, kinship=tmp_path / "k.tsv", **options)


def test_king_has_a_second_file_for_families(twins, tmp_path):
    (tmp_path / "x.kin0").write_text("FID1\tID1\tFID2\tID2\tKinship\na\tQ1\tb\tQ2\t0.25\n")
    (tmp_path / "x.kin").write_text("FID\tID1\tID2\tKinship\nc\tP00002\tP00004\t0.25\n")
    assert pairs_of(fitted(twins, tmp_path, kinship=tmp_path / "x.kin0")) == {(1, 3): 0.25}


@pytest.mark.parametrize("covariates_by", ["donor", "sample"])
def test_a_donor_may_have_several_samples(twins, tmp_path, covariates_by):
    """It is the same as a genotype file with a column for each sample."""
    twins.covariates.iloc[:, 1] = twins.covariates.iloc[:, 0]
    expected = twins.run(tmp_path / "columns", **QUICK)
    files = twins.write(tmp_path)
    once = twins.with_samples([0, *range(2, 40)]).write(tmp_path / "once")
    files["genotypes"] = once["genotypes"]
    if covariates_by == "donor":
        files["covariates"] = once["covariates"]
    donors = [twins.samples[0], twins.samples[0], *twins.samples[2:]]
    pd.Series(donors, twins.samples).to_csv(tmp_path / "map.tsv", sep="\t", header=False)
    options = files | QUICK | {"sample_map": tmp_path / "map.tsv"}
    run = Run(plainqtl.run(**options, out=tmp_path / "out"))
    design = read_fit(run.folder / "fit.parquet").design
    assert (design.sample_ids, design.donors) == (twins.samples, donors)
    np.testing.assert_allclose(run.pairs.slope, expected.pairs.slope, atol=1e-5)
    np.testing.assert_allclose(run.pairs.slope_se, expected.pairs.slope_se, rtol=0.005)
    ignored = Run(plainqtl.run(**options, kinship="none", out=tmp_path / "none"))
    assert ignored.warned("takes every sample for another person")


def test_every_form_of_file_gives_the_same_sample_of_variants(tiny, tmp_path, monkeypatch):
    for name, value in {"_INTERVALS": 12, "_REACH": 500_000, "_DENSE_FROM": 5}.items():
        monkeypatch.setattr(sampling, name, value)
    plain = tiny.write(tmp_path)["genotypes"]
    lengths = dict.fromkeys(["chr1", "chr2", "chr3"], 8_000_000)
    frequency = tiny.dosages.mean(axis=1) / 2
    variants = tiny.variants[(abs(frequency - 0.5) <= 0.4) & (tiny.variants.pos % 2e6 < 5e5)]
    slots = variants.pos // 2_000_000 * 24 + variants.pos % 2_000_000 * 24 // 500_000
    expected = tiny.dosages[variants.groupby([variants.chrom, slots]).head(1).index]
    assert len(expected) > 30
    for path in (plain, gzipped(plain), bgzip(plain, "tbi")):
        genotypes = Genotypes([path], "auto", Pool(1))
        calls = sampling.sample_calls(genotypes, lengths, tiny.samples, Pool(1))
        np.testing.assert_array_equal(np.concatenate(calls), expected)


PLINK_FORMS = {
    "x.kin0": ["--make-king-table"],
    "x.king": ["--make-king"],
    "x.king.zst": ["--make-king", "square", "zs"],
    "x.king.bin": ["--make-king", "triangle", "bin4"],
    "x.rel": ["--make-rel"],
    "x.rel.bin": ["--make-rel", "square", "bin"],
    "x.grm.bin": ["--make-grm-bin"],
    "x.grm": ["--make-grm-list"],
}


@pytest.mark.skipif(not shutil.which("plink2"), reason="plink2 is not installed")
@pytest.mark.parametrize("name", PLINK_FORMS)
def test_plink_and_gcta_files(twins, tmp_path, name):
    vcf = twins.write(tmp_path)["genotypes"]
    words = [
        "--vcf",
        vcf,
        "--maf",
        "0.05",
        "--bad-freqs",
        *PLINK_FORMS[name],
        "--out",
        tmp_path / "x",
    ]
    subprocess.run(["plink2", *words], check=True, capture_output=True)
    pairs = pairs_of(fitted(twins, tmp_path, kinship=tmp_path / name, genotypes=None))
    close = {pair: value for pair, value in pairs.items() if value > 0.15}
    assert close == pytest.approx({(0, 1): 0.5, (2, 3): 0.25}, abs=0.05)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("pairs.tsv", "sample_a\tsample_b\tkinship\nP00004\tP00002\t0.25\nP00001\tother\t0.25\n"),
        (
            "x.genome",
            " FID1 IID1 FID2 IID2 PI_HAT\n a P00002 b P00004 0.5\n a P00002 c P00005 0.1\n",
        ),
        ("genesis.tsv", "ID1\tID2\tkin\nP00002\tP00004\t0.25\n"),
        ("x.grm.sp", "".join(f"{i} {i} 1\n" for i in range(40)) + "3 1 0.5\n"),
    ],
)
def test_lists_of_pairs(twins, tmp_path, name, text):
    (tmp_path / name).write_text(text)
    (tmp_path / "x.grm.id").write_text("".join(f"0 {name}\n" for name in twins.samples))
    assert pairs_of(fitted(twins, tmp_path, kinship=tmp_path / name)) == {(1, 3): 0.25}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda table: table.iloc[1:, 1:], "lacks 1 donors of the cohort: P00001"),
        (lambda table: table.iloc[1:], "39 rows and 40 columns"),
        (lambda table: 0.7 + 0.3 * table, "similarities"),
        (lambda table: 1 - table, "A matrix of distances"),
        (lambda table: table + np.eye(40, k=1), "is not symmetric"),
        (lambda table: table + 2 * np.eye(40)[::-1], "One person has 0.5"),
        (lambda table: table.mask(np.eye(40)[::-1] > 0), "has a missing value"),
        (lambda table: table.mask(np.eye(40) > 0, np.inf), "has an infinite value"),
        (lambda table: table.stack(), "must have the headings IID1, IID2 and KINSHIP"),
        (lambda table: table.rename(index=str.lower, columns=str.lower), "differ in case"),
    ],
)
def test_bad_tables(twins, tmp_path, change, message):
    change(pd.DataFrame(np.eye(40), twins.samples, twins.samples)).to_csv(tmp_path / "k.csv")
    with pytest.raises(InputError, match=message):
        fitted(twins, tmp_path, kinship=tmp_path / "k.csv", genotypes=None)


def _warnings(fit):
    return " ".join(read_header(fit).provenance.warnings)


@pytest.mark.parametrize(
    ("pairs", "kinship", "used", "warning"),
    [
        ([("P00001", "P00002"), ("P00003", "p00004")], 0.25, 1, "differ in case"),
        ([("P00001", "P00002"), ("P3", "P4"), ("P5", "P6")], 0.25, 1, "No other input has P3"),
        ([("P00001", "P00002"), ("P00003", "stranger")], 0.25, 1, None),
        ([("P00031", "P00032")], 0.25, 0, None),  # genotyped, but not in this tissue
        ([(f"P0001{i}", f"P0002{i}") for i in range(6)], 0.5, 6, "halve its values"),
    ],
)
def test_a_list_is_accounted_for(twins, tmp_path, caplog, pairs, kinship, used, warning):
    table = pd.DataFrame(pairs, columns=["IID1", "IID2"]).assign(KINSHIP=kinship)
    table.to_csv(tmp_path / "k.csv", index=False)
    options = {"genotypes": twins.write(tmp_path / "all")["genotypes"], "model": "none"}
    with caplog.at_level(logging.INFO, "plainqtl"):
        fit = fitted(twins.with_samples(range(30)), tmp_path, kinship=tmp_path / "k.csv", **options)
    assert f"{used} of its {len(pairs)} pairs of relatives are used" in caplog.text
    assert warning in _warnings(fit) if warning else "k.csv" not in _warnings(fit)


@pytest.mark.parametrize("named", [True, False])
def test_people_are_counted_and_not_samples(twins, tmp_path, named):
    """A person's samples are `named` in the map, or else have the same genotypes."""

    def fit_of(people, **options):
        person = 4 + np.arange(40) % people
        cohort = twins.copy()
        cohort.dosages = cohort.dosages[:, person]
        cohort.covariates = pd.DataFrame([person], ["who"], cohort.samples)
        if named:
            donors = pd.Series(np.array(cohort.samples)[person - 4], cohort.samples)
            donors.to_csv(tmp_path / "map.tsv", sep="\t", header=False)
            options |= {"sample_map": tmp_path / "map.tsv", "covariate_ids": "expression"}
        return fitted(cohort, tmp_path, model="none", **options)

    assert "come from only" not in _warnings(fit_of(20))
    assert "40 samples come from only 10 people" in _warnings(fit_of(10))
    with pytest.raises(InputError, match="only 5 people, who with 1 covariates"):
        fit_of(5)
    with pytest.raises(InputError, match=r"explain every variant.* --kinship auto"):
        fit_of(20, categorical=["who"])


def test_explained_variants_are_not_blamed_on_the_build(twins, tmp_path):
    person = np.arange(40) // 2
    twins.dosages = twins.dosages[:, 2 * person]
    twins.covariates = pd.DataFrame([person], ["who"], twins.samples)
    run = twins.run(tmp_path, categorical=["who"], kinship="none", **QUICK)
    assert run.warned("The covariates explain") and not run.warned("genome build")
