import numpy as np
import pandas as pd
import pytest
from dense import Twin, joint_fit, tail, without_outliers
from numpy.testing import assert_allclose
from scipy import stats

from plainqtl.models import cmk
from plainqtl.models import inverses as precision
from plainqtl.scan import sweep
from plainqtl.store.fit_file import read_fit

MODELS = {
    "none": {"model": "none"},
    "pca": {"model": "pca", "factors": 5},
    "cmk": {"model": "cmk", "clusters": 4},
    "cmk-gene": {"model": "cmk", "clusters": 4, "leave_out": "gene"},
}


@pytest.fixture(autouse=True)
def _small_blocks(monkeypatch):
    """So that windows span several."""
    monkeypatch.setattr(sweep, "block_size", lambda samples: 37)


def with_twin(cohort, folder, field="GT", **options):
    run = cohort.run(folder, field, **options)
    return run, Twin(cohort, read_fit(run.folder / "fit.parquet"))


def assert_pairs_match(run, twin, rtol=2e-5):
    expected = twin.all_pairs()
    assert list(run.pairs.variant_id) == list(expected.id)
    assert list(run.pairs.phenotype_id) == list(expected.phenotype_id)
    assert_allclose(run.pairs.af, expected.af, rtol=1e-6)
    assert_allclose(run.pairs.slope_se, expected.slope_se, rtol=rtol)
    assert_allclose(
        run.pairs.slope / run.pairs.slope_se, expected.slope / expected.slope_se, rtol, rtol
    )
    assert_allclose(np.log(run.pairs.pval_nominal), np.log(expected.pval_nominal), rtol, rtol)
    assert list(run.genes.variant_id) == [twin.lead(gene).id for gene in range(len(run.genes))]


def stored_maxima(run, column="maxima"):
    return run.table("null")[column].to_list()


@pytest.mark.parametrize("model", MODELS)
def test_pairs_and_decoys(cohort, tmp_path, model):
    cohort.dosages[np.random.default_rng(0).random(cohort.dosages.shape) < 0.02] = np.nan
    cohort.dosages[::3] = 2 - cohort.dosages[::3]
    run, twin = with_twin(cohort, tmp_path, null="interchrom", **MODELS[model])
    assert_pairs_match(run, twin)
    expected = list(twin.decoy_maxima())
    assert_allclose(stored_maxima(run), -np.sort(-np.array(expected)), rtol=1e-4)
    for gene in range(0, 150, 25):
        row, t2 = run.genes.iloc[gene], twin.lead(gene).t2
        kept = expected[gene] if model == "none" else without_outliers(expected[gene])
        dof, tests = joint_fit(kept)
        assert_allclose([row.true_df, row.beta_shape2], [dof, tests], rtol=1e-3)
        assert_allclose(row.pval_beta, -np.expm1(tests * np.log1p(-tail(t2, dof))), rtol=5e-3)
        assert row.pval_perm == (1 + np.sum(expected[gene] >= t2)) / 101


def test_float32_fit_without_cached_grams(cohort, tmp_path, monkeypatch):
    """The paths that only large cohorts take."""
    for name in ("_CACHE_BYTES", "_SINGLE_ABOVE_BYTES"):
        monkeypatch.setattr(precision, name, 0)
    monkeypatch.setattr(cmk, "_SINGLE_ABOVE_FLOPS", 0)
    run, twin = with_twin(cohort, tmp_path, null="interchrom", **MODELS["cmk"])
    assert_pairs_match(run, twin)
    assert_allclose(stored_maxima(run), -np.sort(-np.array(list(twin.decoy_maxima()))), rtol=2e-4)


@pytest.mark.parametrize("blurred", [0.05, 1])
def test_dosages(cohort, tmp_path, blurred):
    rng = np.random.default_rng(1)
    noise = rng.normal(0, 0.1, cohort.dosages.shape) * (rng.random(cohort.dosages.shape) < blurred)
    cohort = cohort.with_variants(np.flatnonzero(cohort.dosages.std(axis=1) > 0.2))
    cohort.dosages = (2 - abs(2 - abs(cohort.dosages + noise[: len(cohort.dosages)]))).round(3)
    run, twin = with_twin(cohort, tmp_path, "DS", null="interchrom", **MODELS["cmk"])
    assert run.summary["settings"]["genotype_field"] == "DS"
    assert_pairs_match(run, twin)
    assert_allclose(stored_maxima(run), -np.sort(-np.array(list(twin.decoy_maxima()))), rtol=1e-4)


@pytest.mark.parametrize(
    ("model", "null"),
    [("cmk", "permutation"), ("none", "raw-permutation"), ("pca", "raw-permutation")],
)
def test_permutations(cohort, tmp_path, model, null):
    cohort.values[::10] = cohort.values[::10].round(1)  # ties: these cannot share permutations
    run, twin = with_twin(cohort, tmp_path, null=null, **MODELS[model])
    permutations = twin.permutations(200)
    assert (np.sort(permutations, axis=1) == np.arange(70)).all()
    twin.values = np.sort(twin.values, axis=1)
    for gene in range(0, 150, 5):
        expected = twin.permuted_maxima(gene, permutations, raw=null == "raw-permutation")
        assert_allclose(stored_maxima(run)[gene], -np.sort(-expected), rtol=1e-4)


@pytest.mark.parametrize("model", ["none", "cmk", "cmk-gene"])
def test_groups_share_each_permutation(cohort, tmp_path, model):
    groups = pd.DataFrame({"id": cohort.genes.phenotype_id, "group": np.arange(150) // 5 + 100})
    groups.to_csv(tmp_path / "groups.tsv", sep="\t", header=False, index=False)
    run, twin = with_twin(
        cohort,
        tmp_path,
        null="permutation",
        phenotype_groups=tmp_path / "groups.tsv",
        **MODELS[model],
    )
    assert_pairs_match(run, twin)
    permutations = twin.permutations(200)
    table = run.table("groups")
    assert list(table.group_size) == [5] * 30
    for group in range(0, 30, 7):
        members = range(5 * group, 5 * group + 5)
        maxima = np.max([twin.permuted_maxima(gene, permutations) for gene in members], axis=0)
        best = max(members, key=lambda gene: twin.lead(gene).t2)
        assert table.phenotype_id[group] == cohort.genes.phenotype_id[best]
        assert table.pval_perm[group] == (1 + np.sum(maxima >= twin.lead(best).t2)) / 201
        assert_allclose(table.true_df[group], joint_fit(maxima)[0], rtol=1e-3)


def test_a_fixed_model_is_ordinary_regression(tiny, tmp_path):
    tiny.covariates = tiny.covariates.iloc[:1] * 0
    pairs = tiny.run(tmp_path, model="none").pairs.iloc[::40]
    x = tiny.dosages[pd.Index(tiny.variants.id).get_indexer(pairs.variant_id)]
    y = tiny.values[pd.Index(tiny.genes.phenotype_id).get_indexer(pairs.phenotype_id)]
    fits = [stats.linregress(*pair) for pair in zip(x, y, strict=True)]
    expected = [(fit.slope, fit.stderr, fit.pvalue) for fit in fits]
    assert_allclose(pairs[["slope", "slope_se", "pval_nominal"]], expected, rtol=1e-6)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("variable", ["new", "age"])
def test_interaction_terms(cohort, tmp_path, model, variable):
    cohort.dosages[::2] = 2 - cohort.dosages[::2]
    z = (
        np.random.default_rng(2).gamma(2, 3, 70)
        if variable == "new"
        else cohort.covariates.loc["age"].to_numpy()
    )
    pd.Series(z, cohort.samples).to_csv(tmp_path / "z.tsv", sep="\t", header=False)
    run, twin = with_twin(
        cohort,
        tmp_path,
        interaction=tmp_path / "z.tsv",
        interaction_null_samples=50,
        **MODELS[model],
    )
    found, genes = run.table("interaction_pairs"), run.table("interaction_genes")
    for gene in range(0, 150, 15):
        own = found[found.phenotype_id == cohort.genes.phenotype_id[gene]]
        x = cohort.dosages[pd.Index(cohort.variants.id).get_indexer(own.variant_id)]
        slopes, errors, dof = twin.regress(
            gene, np.stack([x, x * z], axis=1), [z] * (variable == "new")
        )
        assert_allclose(own[["b_g_se", "b_gi_se"]], errors, rtol=2e-4)
        assert_allclose(own[["b_g", "b_gi"]] / errors, slopes / errors, atol=2e-4)
        assert_allclose(own.pval_gi, tail((slopes[:, 1] / errors[:, 1]) ** 2 / dof, dof), rtol=1e-3)
        assert genes.dof[gene] == dof
        assert_allclose(genes.pval_gi[gene], own.pval_gi.min(), rtol=1e-4)
        if variable == "age":
            assert own.b_i.isna().all()
        else:
            slopes, errors, _ = twin.regress(gene, np.stack([x, x * z, x * 0 + z], axis=1))
            assert_allclose(own.b_i / errors[:, 2], slopes[:, 2] / errors[:, 2], atol=2e-4)
            if twin.fit.settings.fixed:  # κ depends on what is conditioned on
                assert_allclose(own.b_i_se, errors[:, 2], rtol=1e-5)


@pytest.mark.parametrize("model", ["none", "cmk", "cmk-gene"])
def test_two_signals_are_each_tested_given_the_other(cohort, tmp_path, model):
    import plainqtl

    gene = int(np.flatnonzero(cohort.truth.kind == "null")[20])
    near = cohort.variants.chrom.eq(cohort.genes.chrom[gene]) & cohort.variants.pos.sub(
        cohort.genes.end[gene]
    ).abs().lt(1e6)
    common = np.flatnonzero(near & (cohort.dosages.std(axis=1) > 0.5))
    causal = common[[0, -1]]
    cohort.values[gene] += 2.5 * cohort.dosages[causal[0]] - 2 * cohort.dosages[causal[1]]
    run, twin = with_twin(cohort, tmp_path, transform="none", **MODELS[model])
    signals = pd.read_parquet(plainqtl.call_independent(run.folder))
    assert set(signals.phenotype_id) == set(run.genes.index[run.genes.qval <= 0.05])
    own = signals[signals.phenotype_id == cohort.genes.phenotype_id[gene]]
    assert list(own["rank"]) == [1, 2]
    x = cohort.dosages[pd.Index(cohort.variants.id).get_indexer(own.variant_id)]
    assert {row.tobytes() for row in x} == {row.tobytes() for row in cohort.dosages[causal]}
    for rank in (0, 1):
        slopes, errors, dof = twin.regress(gene, x[None, [rank]], [x[1 - rank]])
        row = own.iloc[rank]
        assert_allclose(
            [row.slope, row.slope_se, row.dof], [slopes.item(), errors.item(), dof], 1e-5
        )
