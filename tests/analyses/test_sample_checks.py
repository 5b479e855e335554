"""Mixed-up samples, sex, outliers and uncovered ancestry: planted, and then found."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from cohorts import Cohort, Run
from pages import Page
from scipy import stats

import plainqtl
from plainqtl import InputError, OutputError
from plainqtl.analyses.samples import codes, quotas, sex
from plainqtl.analyses.samples.components import Components, standardised
from plainqtl.analyses.samples.identity import RnaFits
from plainqtl.runtime.pool import Pool
from plainqtl.stats.copies import near_copies
from plainqtl.stats.projection import covariate_basis
from plainqtl.store.fit_file import read_fit
from plainqtl.tables.covariates import Covariates

SAMPLES, GENES = 80, 240
QUICK = {"model": "none", "null_samples": 100, "window": 1000, "prior": "flat", "threads": 1}
# Each sample, and whose RNA it has: a swap, a cycle, and a donor who has no sample.
SOURCES = {2: 5, 5: 2, 10: 12, 12: 14, 14: 10, 20: SAMPLES}
OUTLIER, WRONG_COVARIATE, UNCALLED = 30, 40, 50


def name(sample):
    return f"S{sample:02d}"


def strong_cohort(seed=0, samples=SAMPLES + 1, isolate=0.0, effect=2.0):
    """Five variants at each gene, of which the first is an eQTL. Odd samples are male."""
    rng = np.random.default_rng(seed)
    male = np.arange(samples) % 2
    isolated = np.arange(samples) < isolate * samples
    chroms = np.repeat(["chr1", "chr2", "chr3", "chrX"], [80, 80, 68, 12])
    tss = 100_000 * (1 + np.arange(GENES))
    frequencies = rng.uniform(0.3, 0.7, (5 * GENES, 2))[:, isolated.astype(int)]
    dosages = rng.binomial(2, frequencies).astype(float)
    hemizygous = np.outer(np.repeat(chroms == "chrX", 5), male).astype(bool)
    dosages[hemizygous] = 2 * rng.binomial(1, frequencies)[hemizygous]
    values = rng.standard_normal((GENES, 4)) @ rng.standard_normal((4, samples)) / 2
    values += effect * dosages[::5] + rng.standard_normal(values.shape)
    values += 2 * np.outer(rng.standard_normal(GENES), isolated)
    values[-2:] = 8 * np.array([1 - male, male]) + rng.standard_normal((2, samples))
    ids = [f"G{gene:03d}" for gene in range(GENES - 2)] + ["ENSG00000229807.9", "RPS4Y1"]
    pos = (tss[:, None] + np.arange(5)).ravel()
    variants = {"chrom": np.repeat(chroms, 5), "pos": pos, "id": ".", "ref": "A", "alt": "G"}
    names = [name(sample) for sample in range(samples)]
    return Cohort(
        names,
        pd.DataFrame({"chrom": chroms, "start": tss - 1, "end": tss, "phenotype_id": ids}),
        values.round(4),
        pd.DataFrame([2.0 - male], ["Sex"], names),
        pd.DataFrame(variants),
        dosages,
        pd.DataFrame(),
    )


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    """The files of a cohort with every kind of fault, and with missing calls."""
    cohort = strong_cohort()
    rng = np.random.default_rng(1)
    cohort.values[:, list(SOURCES)] = cohort.values[:, list(SOURCES.values())]
    cohort.values[:-2, OUTLIER] += 8 * rng.standard_normal(GENES - 2)
    cohort.covariates.iloc[0, WRONG_COVARIATE] = 1
    cohort.dosages[rng.random(cohort.dosages.shape) < 0.03] = np.nan
    cohort.dosages[:, UNCALLED] = np.nan
    files = cohort.write(tmp_path_factory.mktemp("mixed"))
    cohort.bed().iloc[:, :-1].to_csv(files["expression"], sep="\t", index=False)
    return files


@pytest.fixture(scope="module")
def mixed_run(mixed, tmp_path_factory):
    return Run(plainqtl.run(out=tmp_path_factory.mktemp("run"), **mixed, **QUICK))


def samples_of(folder):
    return pd.read_parquet(folder / "samples.parquet").set_index("sample_id")


def mismatches(table):
    return table.best_donor[table.identity == "mismatch"].fillna("nobody").to_dict()


def test_a_run_names_each_fault_and_changes_nothing(mixed_run):
    table = samples_of(mixed_run.folder)
    expected = {name(sample): name(source) for sample, source in SOURCES.items()}
    assert mismatches(table) == expected | {name(20): "nobody"}
    assert table.identity[name(UNCALLED)] == "unknown"
    assert (table.identity == "match").sum() >= SAMPLES - len(SOURCES) - 2
    assert list(table.index[table.outlier]) == [name(OUTLIER)]
    assert (table.donor_id == table.index).all()
    assert mixed_run.warned("S02 (fits S05)")
    page = (mixed_run.folder / "report.html").read_text()
    assert '<section id="verdict" class="good">' not in page
    assert "give it to S05" in page


def test_sex_is_set_against_the_covariate_and_x(mixed_run):
    table = samples_of(mixed_run.folder)
    differing = set(table.index[table.sex_check == "mismatch"])
    assert name(WRONG_COVARIATE) in differing
    assert differing & {name(2), name(5)}  # the swap is between the sexes
    assert differing <= {name(2), name(5), name(WRONG_COVARIATE)}
    truth = pd.Series(["female", "male"] * (SAMPLES // 2), table.index).drop(name(UNCALLED))
    by_genotypes = table.sex_by_genotypes.dropna()
    assert len(by_genotypes) >= SAMPLES - 5
    assert (by_genotypes == truth[by_genotypes.index]).all()


def test_check_samples_finds_a_donor_without_a_sample_and_its_files_mend_the_run(mixed, tmp_path):
    out = plainqtl.check_samples(out=tmp_path / "checks", threads=1, **mixed)
    table = samples_of(out)
    assert mismatches(table) == {name(sample): name(source) for sample, source in SOURCES.items()}
    assert table.sex_by_genotypes[[name(0), name(1)]].tolist() == ["female", "male"]
    mending = {"sample_map": out / "mended_sample_map.tsv", "samples": out / "mended_samples.txt"}
    again = plainqtl.run(out=tmp_path / "run", covariate_ids="genotypes", **mixed | mending | QUICK)
    mended = samples_of(again)
    assert not mismatches(mended)
    assert set(table.index) - set(mended.index) == {name(OUTLIER)}
    assert mended.donor_id[name(20)] == name(SAMPLES)

    with pytest.raises(OutputError, match="holds a run"):
        plainqtl.check_samples(out=again, overwrite=True, **mixed)
    with pytest.raises(OutputError, match="--overwrite"):
        plainqtl.check_samples(out=out, window=500, **mixed)
    plainqtl.check_samples(out=out, window=500, overwrite=True, threads=1, **mixed)
    mending["samples"].write_text("S00\n")
    with pytest.raises(OutputError, match="has changed since"):
        plainqtl.check_samples(out=out, overwrite=True, **mixed)


def test_chunks_give_the_same_checks_though_each_keeps_little(mixed, tmp_path, monkeypatch):
    monkeypatch.setattr(quotas, "_MOST_MARKERS", 50)
    monkeypatch.setattr(quotas, "_PROBES", 40)
    monkeypatch.setattr(quotas, "X_STRETCHES", 8)
    whole = Run(plainqtl.run(out=tmp_path / "whole", **mixed, **QUICK))
    fit = whole.folder / "fit.parquet"
    shared = {"genotypes": mixed["genotypes"], "fit": fit, "window": 1000, "threads": 1}
    shared |= {"null_samples": 100, "prior": "flat"}
    files = [plainqtl.run(out=tmp_path / f"{k}", chunk=f"{k}/2", **shared) for k in (1, 2)]
    joined = Run(plainqtl.adjust(files, fit=fit, out=tmp_path / "joined"))
    pd.testing.assert_frame_equal(joined.table("samples"), whole.table("samples"), check_exact=True)
    assert joined.summary["sample_checks"]["markers"] == 50
    assert joined.summary["trans_inflation"] == whole.summary["trans_inflation"] > 0


def test_a_siblings_rna_is_no_match_and_a_donor_may_have_two_samples(tmp_path):
    cohort = strong_cohort(2)
    rng = np.random.default_rng(2)
    # Sample 0 gets the genotypes of a sibling of the person whose RNA it is.
    inherited = rng.random(len(cohort.dosages)) < 0.5
    cohort.dosages[~inherited, 0] = cohort.dosages[~inherited, SAMPLES]
    cohort.values[:, 4] = cohort.values[:, 6] + 0.7 * rng.standard_normal(GENES)
    cohort.dosages = np.abs(cohort.dosages - rng.uniform(0, 0.1, cohort.dosages.shape)).round(2)
    files = cohort.with_samples(range(SAMPLES)).write(tmp_path, "DS")
    out = plainqtl.check_samples(out=tmp_path / "first", threads=1, **files)
    assert mismatches(samples_of(out)) == {name(0): "nobody", name(4): name(6)}

    mending = {"sample_map": out / "mended_sample_map.tsv", "samples": out / "mended_samples.txt"}
    options = {"covariate_ids": "genotypes", "threads": 1}
    out = plainqtl.check_samples(out=tmp_path / "second", **files | mending | options)
    assert (samples_of(out).identity == "match").all()
    assert not (out / "mended_samples.txt").exists()
    relatives = pd.read_parquet(out / "relatives.parquet")
    assert relatives.to_numpy().tolist() == [[name(4), name(6), 0.5]]


def test_without_eqtls_nothing_is_known_and_only_ancestry_gives_a_warning(tmp_path):
    uniform = strong_cohort(3, effect=0).run(tmp_path / "uniform", **QUICK)
    assert (uniform.table("samples").identity == "unknown").all()
    assert not uniform.warned("more than chance")
    assert uniform.summary["trans_inflation"] == pytest.approx(1, abs=0.05)

    mixture = strong_cohort(3, effect=0, isolate=0.4)
    assert mixture.run(tmp_path / "mixture", **QUICK).warned("Give --genotype-pcs")
    covered = mixture.run(tmp_path / "covered", genotype_pcs=3, **QUICK)
    assert not covered.warned("more than chance")


def test_a_group_gives_one_marker(tmp_path):
    cohort = strong_cohort(4).with_genes(list(range(30)))
    groups = [f"{gene}\tgroup{i // 3}\n" for i, gene in enumerate(cohort.genes.phenotype_id)]
    (tmp_path / "groups.tsv").write_text("".join(groups))
    run = cohort.run(tmp_path, phenotype_groups=tmp_path / "groups.tsv", **QUICK)
    assert run.summary["sample_checks"]["markers"] == 10


def test_a_fit_is_that_of_a_dense_regression_without_the_sample():
    cohort = strong_cohort(5, samples=40)
    known = np.vstack([np.ones(40), cohort.covariates.to_numpy()])
    basis = covariate_basis(known[1:])[0]
    rows = standardised(cohort.values, basis)
    components = Components.of(rows, basis)
    spectrum = np.linalg.eigvalsh(rows.T @ rows)[::-1]
    np.testing.assert_allclose(components.shares[:4], spectrum[:4] / spectrum.sum(), rtol=0.02)
    x, y = cohort.dosages[0], rows[0]
    fits = RnaFits(y[None], codes.encode(x[None]), components, np.ones(40))

    axes, shrinkage = components.axes, components.shrinkage
    covariance = np.eye(40) + axes.T * (1 / (1 - shrinkage) - 1) @ axes + 1e7 * basis.T @ basis
    precision = np.linalg.inv(covariance[1:, 1:])
    slope = (x[1:] @ precision @ y[1:]) / (x[1:] @ precision @ x[1:])
    errors = y[1:] - slope * x[1:]
    weights = covariance[0, 1:] @ precision
    variance = errors @ precision @ errors / (40 - 2 - 2)
    variance *= np.linalg.inv(covariance)[0, 0] ** -1
    density = stats.t(10, y[0] - weights @ errors, np.sqrt(variance * 8 / 10)).pdf
    ratios = density(slope * np.linspace(0, 2, 5)) / density(slope * x).mean()
    np.testing.assert_allclose(fits.ratios(slice(0, 1))[0, :, 0], 0.01 + 0.99 * ratios, rtol=1e-3)


@pytest.mark.parametrize("heading", ["sex", "gender=2", "reported_sex"])
def test_sex_by_a_covariate_of_either_code_and_ranks_alone(heading):
    rng = np.random.default_rng(6)
    male = np.arange(200) < 120
    rows = stats.rankdata(9 * male + rng.standard_normal((4, 200)), axis=1)
    rows[3] = rng.permutation(200)  # a gene on Y that says nothing
    declared = male.copy()
    declared[[0, 199]] = False, True
    for values in (1.0 * declared, 2.0 - declared):
        covariates = Covariates([heading], values[None])
        found = sex.find_sexes(rows, covariates, [])
        assert np.flatnonzero(found.by_expression == -found.by_covariate).tolist() == [0, 199]
        assert (found.by_covariate == np.where(declared, sex.MALE, sex.FEMALE)).all()
    assert not sex.find_sexes(rows, replace(covariates, names=["essex"]), []).by_covariate.any()


def checked(cohort, folder, **options):
    """The table and the page of `check-samples`."""
    out = plainqtl.check_samples(out=folder / "out", threads=1, **cohort.write(folder) | options)
    return samples_of(out), Page(out / "report.html")


def left_out(cohort, folder):
    return set(cohort.samples) - set((folder / "out" / "mended_samples.txt").read_text().split())


def test_a_slipped_sheet_is_seen_though_few_samples_can_be_named(tmp_path):
    cohort = strong_cohort(7, samples=120, effect=0).with_genes(list(range(200)))
    cohort.values[:24] += 1.6 * cohort.dosages[:120:5]
    _, page = checked(cohort, tmp_path / "right")
    assert "Many labels" not in page.text and "Next to no eGenes" not in page.text

    cohort.values[:, 60:] = np.roll(cohort.values[:, 60:], 1, axis=1)
    table, page = checked(cohort, tmp_path / "half")
    assert len(mismatches(table)) < 12
    assert "Many labels look wrong" in page.text and "bad" in page.values("class")

    cohort.values[:, :60] = np.roll(cohort.values[:, :60], 1, axis=1)
    _, page = checked(cohort, tmp_path / "all")
    assert "Next to no eGenes" in page.text and "good" not in page.values("class")


def test_the_predicted_odds_are_those_of_right_labels():
    cohort = strong_cohort(8, samples=300, effect=0.6)
    basis = covariate_basis(cohort.covariates.to_numpy())[0]
    rows = standardised(cohort.values, basis)
    dosages = codes.encode(cohort.dosages[:150:5])
    fits = RnaFits(rows[:30], dosages, Components.of(rows[30:], basis), np.ones(300))
    with Pool(1) as pool:
        found = fits.identify(dosages, np.arange(300), np.zeros(300, bool), pool)
    deviations = (found.own_odds - found.predicted_odds) / found.predicted_spread
    assert abs(deviations.mean()) < 0.25 and deviations.std() == pytest.approx(1, abs=0.15)


def test_sex_genes_that_do_not_follow_the_covariate_still_tell_the_sexes(tmp_path):
    cohort = strong_cohort(9).with_variants(list(range(1000)))  # without X
    cohort.covariates.iloc[0, :24] = 3 - cohort.covariates.iloc[0, :24]
    table, page = checked(cohort, tmp_path / "two")
    assert list(table.index[table.sex_check == "mismatch"]) == cohort.samples[:24]
    assert "do not follow the covariate" in page.text

    table, page = checked(cohort.with_genes(list(range(GENES - 1))), tmp_path / "one")
    assert (table.sex_check == "unknown").all()
    assert "do not follow the covariate" in page.text and "needs two of these" not in page.text


@pytest.mark.parametrize("words", [("female", "male"), ("F", "M"), ("female", "Male")])
def test_words_for_the_sexes_are_taken_as_they_are(words, tmp_path):
    cohort = strong_cohort(9, samples=30, effect=0).with_genes([0, GENES - 2, GENES - 1])
    cohort = cohort.with_variants(list(range(5)))
    cohort.covariates = pd.DataFrame([[*(words * 15)[:-1], "unknown"]], ["sex"], cohort.samples)
    table, _ = checked(cohort, tmp_path / "right")
    assert table.sex_check.tolist() == ["match"] * 29 + ["unknown"]

    cohort.covariates.iloc[0] = words[::-1] * 15
    table, page = checked(cohort, tmp_path / "inverted")
    assert (table.sex_check == "mismatch").all() and "looks inverted" in page.text
    assert not (tmp_path / "inverted" / "out" / "mended_samples.txt").exists()


@pytest.mark.parametrize("case", ["covariates", "no covariates", "few genes"])
def test_of_a_duplicated_rna_only_the_one_that_fits_is_kept(case, tmp_path):
    cohort = strong_cohort(10, samples=120)
    cohort = cohort.with_genes(list(range(110 if case == "few genes" else GENES - 2)))
    noise = np.random.default_rng(0).standard_normal(len(cohort.values))
    cohort.values[:, 4] = cohort.values[:, 7] + 0.03 * noise
    cohort.covariates.loc["age"] = 3 * (np.arange(120) == 4) + noise[0] * np.sin(np.arange(120))
    options = {"covariates": None} if case == "no covariates" else {}
    table, page = checked(cohort, tmp_path, **options)
    assert page.text.count("nearly the same expression: S04 = S07") == 1
    assert not table.outlier.any()
    assert left_out(cohort, tmp_path) == {name(4)}


def test_tissues_and_relatives_are_no_copies():
    rng = np.random.default_rng(11)
    values = np.repeat(rng.standard_normal((200, 30)), 2, axis=1)
    values += 0.5 * rng.standard_normal(values.shape)
    values[:, :20] += 20 * rng.standard_normal((200, 1))
    assert near_copies(values) == []
    values[:, [3, 9]] = values[:, [50]]
    assert near_copies(values) == [[3, 9, 50]]


def test_the_mending_files_work_with_covariates_of_the_rna(mixed, tmp_path):
    """S20 goes to a donor who has covariates but no RNA. S30 and S31 are left out, as one's."""
    partners = {name(sample): name(source) for sample, source in SOURCES.items()}
    partners |= {name(30): "other", name(31): "other"}
    pd.Series(partners).to_csv(tmp_path / "map.tsv", sep="\t", header=False)
    (tmp_path / "list").write_text("\n".join(map(name, range(30))))
    options = mixed | {"sample_map": tmp_path / "map.tsv", "samples": tmp_path / "list"}
    options |= {"out": tmp_path / "fit.parquet", "model": "none"}
    with pytest.raises(InputError, match=r"S02 is in both.* describes the RNA"):
        plainqtl.fit_covariates(**options)
    design = read_fit(plainqtl.fit_covariates(**options, covariate_ids="expression")).design
    given = pd.read_csv(mixed["covariates"], sep="\t", index_col=0)
    assert len(design.samples) == 30
    np.testing.assert_array_equal(design.covariates.values, given[design.sample_ids])


def test_adjusted_input_is_checked_as_well_without_a_model(tmp_path):
    cohort = strong_cohort(12, samples=100, effect=0)
    cohort.values[:30] += 2 * cohort.dosages[:150:5]
    removed = np.linalg.qr(np.random.default_rng(0).standard_normal((100, 30)))[0].T
    cohort.values -= cohort.values @ removed.T @ removed
    run = cohort.run(tmp_path / "run", covariates=None, **QUICK)
    table, page = checked(cohort, tmp_path, covariates=None)
    assert "already adjusted" in page.text and "--model" not in page.text
    told = cohort.run(tmp_path / "told", covariates=None, **QUICK | {"model": "pca", "factors": 0})
    expected = told.table("samples").log10_odds_own.mean()
    assert run.table("samples").log10_odds_own.mean() == pytest.approx(expected, rel=0.15)
    assert table.log10_odds_own.mean() == pytest.approx(expected, rel=0.15)
