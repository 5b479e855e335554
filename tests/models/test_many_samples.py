"""The algebra for many samples, on small cohorts, against the dense twin and the usual algebra."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from cohorts import simulate
from dense import Twin
from numpy.testing import assert_allclose
from scipy import linalg, stats

import plainqtl
from plainqtl.limits import MOST_SAMPLES
from plainqtl.models import sampled_ridge, shrinkage
from plainqtl.models.free_shrinkage import LeaveSampleOut
from plainqtl.models.protocol import Training
from plainqtl.models.registry import MODELS, PREDICTORS
from plainqtl.products.operands import Vectors
from plainqtl.products.products import Products
from plainqtl.runtime.pool import Pool
from plainqtl.scan.sweep import block_size
from plainqtl.stats import shapes
from plainqtl.stats.kinship import Kinship
from plainqtl.stats.leading_axes import leading_axes
from plainqtl.stats.null_fit import fit_null
from plainqtl.stats.projection import covariate_basis, project
from plainqtl.store.fit_file import read_fit

POOL = Pool(1)
FEW_GENES = list(range(0, 150, 5))  # 30, for 70 samples
SIBLINGS = linalg.block_diag(*[np.eye(4) / 2 + 0.5] * 15, np.eye(10))


@pytest.fixture
def many(monkeypatch):
    """Call it, and any cohort has many samples, and takes several tasks."""

    def switch():
        monkeypatch.setattr(shapes, "MANY_SAMPLES", 10)
        monkeypatch.setattr("plainqtl.models.grams._BAND", 16)
        monkeypatch.setattr("plainqtl.models.grams._GENES_AT_ONCE", 23)
        monkeypatch.setattr("plainqtl.models.sampled_ridge._ROWS_PER_TASK", 13)
        monkeypatch.setattr("plainqtl.products.gene_space._GENES_AT_ONCE", 7)
        monkeypatch.setattr("plainqtl.scan.large_targets._GENES_PER_TASK", 9)
        monkeypatch.setattr("plainqtl.analyses.loci.in_parts._VARIANTS_AT_ONCE", 11)
        monkeypatch.setattr("plainqtl.analyses.cis.null_choice.FEWEST_DECOYS", 10)

    return switch


def training_of(genes, samples=70, size=None):
    """With a covariate, a sample that is a batch of its own, and a gene that is there twice."""
    rng = np.random.default_rng(genes)
    hidden = rng.standard_normal((genes, 4)) @ rng.standard_normal((4, samples))
    values = hidden + rng.uniform(0.5, 2, (genes, 1)) * rng.standard_normal((genes, samples))
    values[1] = values[0]
    basis = covariate_basis(np.array([rng.standard_normal(samples), np.eye(samples)[3]]))[0]
    return Training(project(values / 2, basis), basis, size, seed=0)


def with_siblings(cohort, folder):
    shared = np.random.default_rng(0).multivariate_normal(
        np.zeros(70), SIBLINGS, len(cohort.values)
    )
    cohort.values += (shared * np.linspace(0, 2, len(shared))[:, None]).round(6)
    pd.DataFrame(SIBLINGS, cohort.samples, cohort.samples).to_csv(folder / "kin.tsv", sep="\t")
    return {"kinship": folder / "kin.tsv"}


@pytest.mark.parametrize(
    ("genes", "options", "related"),
    [
        (FEW_GENES, {"model": "gene-shrinkage"}, False),
        (FEW_GENES, {"model": "gene-shrinkage", "leave_out": "gene"}, True),
        (list(range(0, 140, 4)), {"model": "cmk", "clusters": 2}, True),
        (list(range(0, 150, 3)), {"model": "gene-shrinkage"}, True),
        (list(range(0, 150, 2)), {"model": "shrinkage", "leave_out": "gene"}, False),
    ],
)
def test_pairs_and_decoys_equal_the_dense_twins(cohort, tmp_path, many, genes, options, related):
    many()
    cohort = cohort.with_genes(genes)
    if options["model"] == "cmk":
        cohort.values[::2] += 2 * cohort.values[0]  # a second cluster
    kinship = with_siblings(cohort, tmp_path) if related else {}
    run = cohort.run(tmp_path, null="interchrom", **options, **kinship)
    fit = read_fit(run.folder / "fit.parquet")
    assert len(fit.confounders.covariance.variances) == options.get("clusters", 1)
    twin = Twin(cohort, fit, relationship=SIBLINGS if related else None)
    expected = twin.all_pairs()
    assert_allclose(run.pairs.slope_se, expected.slope_se, rtol=2e-5)
    assert_allclose(run.pairs.slope, expected.slope, rtol=2e-5, atol=1e-6)
    for found, maxima in zip(run.table("null").maxima, twin.decoy_maxima(), strict=True):
        assert_allclose(found, -np.sort(-maxima), rtol=2e-4)


@pytest.mark.parametrize("genes", [FEW_GENES, list(range(0, 150, 3))], ids=["few", "more"])
def test_follow_ups_equal_those_of_the_usual_algebra(cohort, tmp_path, many, genes):
    cohort = cohort.with_genes(genes)
    about = cohort.genes.iloc[-3]
    near = cohort.variants.chrom.eq(about.chrom) & cohort.variants.pos.sub(about.end).abs().lt(1e6)
    first, second = np.flatnonzero(near & (cohort.dosages.std(axis=1) > 0.5))[[0, -1]]
    cohort.values[-3] += 6 * cohort.dosages[first] - 6 * cohort.dosages[second]
    z = pd.Series(np.random.default_rng(2).gamma(2, 3, 70), cohort.samples)
    z.to_csv(tmp_path / "z.tsv", sep="\t", header=False)
    options = {"model": "matrix-t", "transform": "none", "null": "permutation"}
    options |= {"interaction": tmp_path / "z.tsv", "interaction_null_samples": 50}
    options |= with_siblings(cohort, tmp_path)

    def follow_ups(folder):
        run = cohort.run(folder, **options)
        signals = pd.read_parquet(plainqtl.call_independent(run.folder))
        out = plainqtl.export(
            run.folder, out=folder / "ld", format="susie", gene=about.phenotype_id
        )
        assert (signals.phenotype_id == about.phenotype_id).sum() > 1
        plainqtl.fine_map(run.folder, gene=about.phenotype_id)
        plainqtl.predict_weights(run.folder, gene=about.phenotype_id, out=run.folder / "w")
        return (
            run.table("pips").pip,
            run.table("w/genes").cv_r2,
            signals[["slope", "slope_se"]],
            run.table("interaction_pairs")[["b_gi", "b_gi_se"]],
            np.log(run.table("interaction_genes").pval_beta),
            np.loadtxt(next(out.glob("*.ld.tsv.gz"))),
        )

    usual = follow_ups(tmp_path / "usual")
    many()
    for found, expected in zip(follow_ups(tmp_path / "many"), usual, strict=True):
        assert_allclose(found, expected, rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize("genes", [30, 120])
@pytest.mark.parametrize("single", [False, True])
def test_sampled_errors_are_exact_if_all_are_sampled(many, monkeypatch, genes, single):
    weights = np.random.default_rng(0).uniform(0.5, 2, genes)
    exact = shrinkage.Ridge(training_of(genes), weights, POOL)
    many()
    monkeypatch.setattr(sampled_ridge, "_SINGLE_ABOVE", 0 if single else np.inf)
    sampled = shrinkage.ridge(training_of(genes), weights, POOL)
    assert isinstance(sampled, sampled_ridge.SampledRidge)
    assert_allclose(sampled.errors(20.0), exact.errors(20.0), rtol=1e-3 if single else 1e-9)
    assert abs(np.log(sampled.best_penalty() / exact.best_penalty())) < 0.3


@pytest.mark.parametrize("genes", [200, 600])
def test_a_sample_of_the_errors_finds_a_penalty_nearly_as_good(many, monkeypatch, genes):
    exact = shrinkage.Ridge(training_of(genes, 400), np.ones(genes), POOL)
    many()
    monkeypatch.setattr(sampled_ridge, "SAMPLES_LEFT_OUT", 100)
    monkeypatch.setattr(sampled_ridge, "GENES_SCORED", 100)
    found = shrinkage.ridge(training_of(genes, 400), np.ones(genes), POOL).best_penalty()
    assert np.log(exact.errors(found) / exact.errors(exact.best_penalty())).mean() < 0.005


@pytest.mark.parametrize(
    ("name", "genes"),
    [
        *((name, 40) for name in ("cmk", "mixture", "matrix-t", "svd", "peer", "peer-both")),
        ("peer", 120),
    ],
)
def test_models_predict_as_with_the_usual_algebra(many, name, genes):
    new = np.random.default_rng(1).standard_normal((genes, 3))
    expected = PREDICTORS[name].predictor(training_of(genes, size=2), POOL).predict(new)
    many()
    found = PREDICTORS[name].predictor(training_of(genes, size=2), POOL).predict(new)
    assert_allclose(found, expected, atol=1e-5)


def test_the_free_weights_have_the_same_loss_in_gene_space(many):
    parameters = np.random.default_rng(0).normal(-3, 0.3, 80)
    expected = LeaveSampleOut(training_of(40), POOL)(parameters)
    many()
    found = LeaveSampleOut(training_of(40), POOL)(parameters)
    assert_allclose(np.hstack(found), np.hstack(expected), rtol=1e-8, atol=1e-9)


@pytest.mark.parametrize("name", ["pca", "peer"])
@pytest.mark.parametrize("genes", [40, 120])
def test_factors_span_the_same_space(many, name, genes):
    expected = MODELS[name].learn(training_of(genes, size=4), POOL).factors
    many()
    found = MODELS[name].learn(training_of(genes, size=4), POOL).factors
    assert found.shape == expected.shape == (4, 70)
    assert linalg.subspace_angles(found.T, expected.T).max() < 1e-5


def test_leading_axes_equal_the_singular_vectors_and_stop_at_the_rank():
    rows = training_of(300, 800).residuals
    found = leading_axes(lambda x: x @ rows.T @ rows, 800, 12)
    assert_allclose(np.abs(found @ linalg.svd(rows)[2][:12].T), np.eye(12), atol=1e-4)
    assert len(leading_axes(lambda x: x @ rows[:6].T @ rows[:6], 800, 12)) == 5


def test_genotype_components_are_the_same_and_can_be_thinned(tmp_path, many, monkeypatch):
    cohort = simulate(genes=6, isolate=0.5, length=100_000_000)

    def components(name):
        out = tmp_path / f"{name}.parquet"
        plainqtl.fit_covariates(out=out, model="none", genotype_pcs=2, **cohort.write(tmp_path))
        return read_fit(out).design.covariates.values[-2:]

    expected = components("usual")
    many()
    assert_allclose(components("many"), expected, atol=1e-5)
    monkeypatch.setattr("plainqtl.fitting.ancestry._MOST_STORED_DOSAGES", 70 * 150)
    assert 0.7 < abs(components("thinned")[0] @ expected[0]) < 0.999


def test_auto_chooses_by_size_and_says_so(cohort, tmp_path, many, monkeypatch, caplog):
    monkeypatch.setattr("plainqtl.fitting.designing.FEWEST_OTHER_GENES", 50)

    def model(name, **options):
        out = plainqtl.fit_covariates(out=tmp_path / name, **cohort.write(tmp_path), **options)
        return read_fit(out).settings.model

    assert model("usual.parquet") == "cmk"
    many()
    with caplog.at_level("INFO", "plainqtl"):
        assert model("many.parquet") == "gene-shrinkage"
    assert "Using --model gene-shrinkage" in caplog.text
    assert model("clusters.parquet", clusters=2) == "cmk"


def test_adjusted_expression_is_still_recognised(cohort, tmp_path, many):
    many()
    options = {"model": "gene-shrinkage", "transform": "none", "null": "permutation"}
    cohort.values = project(cohort.values, linalg.svd(cohort.values)[2][:3]).round(6)
    assert cohort.run(tmp_path, **options, region="chr1").warned("hardly vary in 3 directions")


def test_few_genes_need_no_matrix_between_samples(tmp_path):
    samples = 4000
    cohort = simulate(samples=samples, genes=24, variants=12, length=100_000)
    pairs = pd.DataFrame({"IID1": cohort.samples[:600:2], "IID2": cohort.samples[1:600:2]})
    pairs.assign(KINSHIP=0.25).to_csv(tmp_path / "pairs.kin0", sep="\t", index=False)
    options = {"model": "gene-shrinkage", "null": "permutation", "null_samples": 100}
    options |= cohort.write(tmp_path) | {"kinship": tmp_path / "pairs.kin0", "genotype_pcs": 1}
    tracemalloc.start()
    try:
        out = plainqtl.run(out=tmp_path / "out", **options)
        plainqtl.export(out, out=tmp_path / "ld", format="susie", gene="GENE000001")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 8 * samples**2


def test_products_are_right_with_the_most_samples():
    """A plan numbers the samples and its own results in 16 bits."""
    rng = np.random.default_rng(0)
    flips = rng.random((60, MOST_SAMPLES)) < 0.01
    dosages = (np.cumsum(flips, axis=0) % 2).astype(np.float32)
    vectors = rng.standard_normal((3, MOST_SAMPLES))
    found = Products(dosages).linear(Vectors(vectors), slice(0, 60))
    assert_allclose(found, dosages @ vectors.T, atol=1e-9)
    assert MOST_SAMPLES + 4 * block_size(MOST_SAMPLES) < 2**16


@pytest.mark.parametrize("method", ["joint", "fastqtl"])
@pytest.mark.parametrize("dof", [10_000, MOST_SAMPLES])
def test_the_null_fit_reaches_the_degrees_of_freedom_of_any_cohort(method, dof):
    tails = np.random.default_rng(0).beta(1, 300, 10_000)  # the least of 300 p-values
    fit = fit_null(stats.t.isf(tails / 2, dof) ** 2 / dof, dof, method)
    assert_allclose(fit.true_df, dof, rtol=0.05)
    at_one_percent = stats.t.isf(stats.beta.ppf(0.01, 1, 300) / 2, dof) ** 2 / dof
    assert_allclose(fit.pval_beta(at_one_percent), 0.01, rtol=0.15)


def test_a_vast_family_stays_sparse_and_the_others_are_still_mended():
    chain = np.arange(4000)
    first, second = np.append(chain, [4500, 4500]), np.append(chain + 1, [4501, 4502])
    coefficients = np.append(np.full(4000, 0.125), [0.5, 0.5])  # copies of one, but not alike
    excess = Kinship(5000, "file", first, second, coefficients).excess.matrix
    assert excess.nnz <= 2 * 4000 + 9
    assert_allclose(excess[chain + 1, chain], 0.25)
    assert np.linalg.eigvalsh(excess[4500:4503, 4500:4503].toarray()).min() > -1 - 1e-12


@pytest.mark.parametrize("genes", [FEW_GENES, list(range(0, 150, 3))], ids=["few", "more"])
def test_groups_and_tied_genes_equal_those_of_the_usual_algebra(
    cohort, tmp_path, many, genes, monkeypatch
):
    cohort = cohort.with_genes(genes)
    cohort.values[::9] = np.maximum(cohort.values[::9], 0)
    groups = cohort.genes.chrom + "-" + (cohort.genes.index // 3).astype(str)
    groups.set_axis(cohort.genes.phenotype_id).to_csv(tmp_path / "groups.csv", header=False)
    options = {"model": "matrix-t", "phenotype_groups": tmp_path / "groups.csv"}
    monkeypatch.setattr("plainqtl.analyses.cis.null_choice.FEWEST_DECOYS", 10)
    monkeypatch.setattr("plainqtl.analyses.cis.null_choice.FEWEST_OTHER_GENES", 10)
    usual = cohort.run(tmp_path / "usual", **options)
    many()
    found = cohort.run(tmp_path / "many", **options)
    assert set(found.genes.null_source) == {"interchrom", "permutation"}
    for name in ("genes", "groups"):
        assert_allclose(found.table(name).pval_beta, usual.table(name).pval_beta, rtol=0.02)
