import numpy as np
import pandas as pd
import pytest
from cohorts import simulate
from dense import Twin, free_fit, tail
from numpy.testing import assert_allclose
from pages import common_variants
from scipy import linalg, stats

from plainqtl.analyses.interaction import diagonal, maxima, scan
from plainqtl.analyses.interaction.families import SignSets
from plainqtl.analyses.interaction.null import WildNull
from plainqtl.analyses.interaction.variable import Variable
from plainqtl.products.precision import LowRankPrecision
from plainqtl.scan import sweep
from plainqtl.stats.kinship import Kinship
from plainqtl.stats.null_fit import fit_null
from plainqtl.store.fit_file import read_fit

SPILL = 0.005  # for each degree of freedom, in place of its random estimate


def with_variable(cohort, folder, z, **options):
    pd.Series(z, cohort.samples).to_csv(folder / "z.tsv", sep="\t", header=False)
    return cohort.run(folder, interaction=folder / "z.tsv", null_samples=10, **options)


def knowing(precision, term):
    weighted = precision @ term
    return precision - np.outer(weighted, weighted) / (term @ weighted)


def dense_maxima(twin, gene, z, tested, signs):
    """For a variable of two values, which are then the bands."""
    space, x = twin.complement, twin.variants(gene)[1]
    x = np.where(x.mean(axis=1, keepdims=True) > 1, 2 - x, x)
    precision, y = space @ twin.precision(gene) @ space.T, space @ twin.y[gene]
    weights = precision.diagonal() / np.sum(space**2, axis=1)
    if twin.fit.settings.leave_out == "gene":  # D is that of the precision with the gene left in
        shared = twin._precision(gene, pd.Series(False, twin.fit.genes.ids))
        weights = (space @ shared @ space.T).diagonal() / np.sum(space**2, axis=1)
    slopes, errors, dof = twin.regress(gene, x[:, None], [z])
    t2 = (slopes / errors)[:, 0] ** 2 / dof
    main, given_z = x[t2.argmax()], knowing(precision, z)
    precision = knowing(given_z, main)

    scales, known = np.sqrt(weights), np.vstack([linalg.null_space(space.T).T, z, main])
    without_main, beyond = (linalg.null_space(rows * scales) for rows in (known[:-1], known))
    projection, bands = beyond @ beyond.T, np.array([z, 1 - z])
    noise = precision @ y / np.sqrt(precision.diagonal())
    mixing = bands @ projection**2 * noise**2 @ bands.T
    gains = np.linalg.solve(mixing, bands @ (precision @ y / scales) ** 2)
    nulls, rest = signs * noise * np.sqrt(gains @ bands) @ projection, precision @ y / scales
    nulls *= np.linalg.norm(rest) / np.linalg.norm(nulls, axis=1, keepdims=True)

    def along(x, form, vectors):
        """Their coordinates on x and x∘z, once those are orthonormal under the form."""
        terms = np.array([x, x * z])
        return np.linalg.solve(np.linalg.cholesky(terms @ form @ terms.T), terms @ vectors.T)

    diagonal = scales[:, None] * without_main @ without_main.T * scales
    effect, u, best = (given_z - precision) @ y, given_z @ y, 0
    for x in tested:
        first, second = (along(x, given_z, effect[None]) + along(x, diagonal, nulls * scales)) ** 2
        best = np.maximum(best, second / (y @ u - first))
    best /= 1 + best * dof * SPILL / 2 * (1 - effect @ y / (y @ u)) ** 2
    return best / (1 - best) * (y @ u) * np.trace(given_z) / ((dof + 1) * (u @ u))


@pytest.mark.parametrize(
    "model",
    [{"model": "pca", "factors": 5}, {"model": "cmk"}, {"model": "cmk", "leave_out": "gene"}],
)
def test_against_explicit_regressions(cohort, tmp_path, monkeypatch, model):
    monkeypatch.setattr(sweep, "block_size", lambda samples: 37)
    monkeypatch.setattr(diagonal.Diagonal, "_spill", lambda *_: SPILL)
    z = 1.0 * (np.arange(70) % 3 == 0)
    cohort.values *= 1 + z
    run = with_variable(cohort, tmp_path, z, interaction_null_samples=300, **model)
    twin = Twin(cohort, read_fit(run.folder / "fit.parquet"))
    pairs, genes = run.table("interaction_pairs"), run.table("interaction_genes")
    signs = WildNull(z, SignSets(twin.fit.kinship), 300, 0).signs
    for gene in range(0, 150, 30):
        ids = pairs.variant_id[pairs.phenotype_id == genes.phenotype_id[gene]]
        tested = cohort.dosages[pd.Index(cohort.variants.id).get_indexer(ids)]
        expected, row = dense_maxima(twin, gene, z, tested, signs), genes.iloc[gene]
        t2 = (row.b_gi / row.b_gi_se) ** 2 / row.dof
        fit = fit_null(expected, row.dof, "free")
        assert_allclose([row.true_df, row.pval_beta], [fit.true_df, fit.pval_beta(t2)], rtol=5e-3)
        reached = np.sum(expected >= t2)
        assert abs(row.pval_perm * 301 - 1 - reached) < 1.5


def test_the_free_fit_follows_the_light_tail_of_random_signs():
    rng = np.random.default_rng(0)
    weights = rng.standard_normal((60, 100)) ** 3
    weights /= np.linalg.norm(weights, axis=0)
    drawn = np.square(rng.choice([-1, 1], (21_000, 60)) @ weights).max(axis=1) / 100
    fitted, held_out = drawn[:1000], drawn[1000:]
    free = fit_null(fitted, 100, "free")
    dof, *shapes = free_fit(fitted)
    t2 = np.quantile(held_out, [0.5, 0.95, 0.999])
    assert_allclose(free.pvals_beta(t2), stats.beta.cdf(tail(t2, dof), *shapes), rtol=0.01)
    assert 0.01 < free.pval_beta(t2[2]) / fit_null(fitted, 100, "joint").pval_beta(t2[2]) < 0.9


@pytest.fixture
def shortcuts(monkeypatch):
    """They are taken in a cohort that is quick to test."""
    monkeypatch.setattr(maxima, "_FEWEST_DIMENSIONS", 100)


@pytest.mark.usefixtures("shortcuts")
@pytest.mark.parametrize("effect", [0, 1])
def test_the_shortcuts_keep_the_maxima(tmp_path, monkeypatch, effect):
    """With noise that grows along z, and with or without a strong eQTL."""
    cohort = simulate(samples=200, genes=30, chromosomes=1, variants=600, egene_share=0)
    z = np.random.default_rng(0).gamma(2, 1, 200)
    main = cohort.dosages[[common_variants(cohort, gene)[0] for gene in range(30)]]
    cohort.values = cohort.values * np.sqrt(z / 2) + effect * main
    pairs = []

    def both_ways(*arguments):
        quick = maxima.null_maxima(*arguments)
        with monkeypatch.context() as patch:
            patch.setattr(maxima, "_MOST_OVERLAP", -1)
            pairs.append([quick, maxima.null_maxima(*arguments)])
        return quick

    monkeypatch.setattr(scan, "null_maxima", both_ways)
    with_variable(cohort, tmp_path, z, model="none", interaction_null_samples=1200, threads=1)
    quick, exact = np.swapaxes(pairs, 0, 1)
    assert np.mean(quick != exact) > 0.8
    assert np.median(np.abs(quick / exact - 1)) < 0.1
    for level in (0.5, 0.05):
        rates = np.mean(exact > np.quantile(quick, 1 - level, axis=1, keepdims=True), axis=1)
        assert abs(rates.mean() / level - 1) < 0.08


@pytest.mark.usefixtures("shortcuts")
def test_the_shortcuts_do_not_depend_on_blocks(tmp_path, monkeypatch):
    cohort = simulate(samples=200, genes=10, chromosomes=1, variants=400, egene_share=1)
    z, tables = np.random.default_rng(0).gamma(2, 1, 200), []
    for size in (1000, 23):
        monkeypatch.setattr(sweep, "block_size", lambda samples, size=size: size)
        run = with_variable(cohort, tmp_path, z, model="none", overwrite=True)
        tables.append(run.table("interaction_genes"))
    pd.testing.assert_frame_equal(*tables, rtol=1e-3)


def test_the_spill_against_its_formula(monkeypatch):
    """Ten donors were measured twice."""
    monkeypatch.setattr(diagonal, "_PROBES", 3000)
    rng = np.random.default_rng(0)
    directions = np.linalg.qr(np.vstack([np.ones(60), rng.standard_normal((20, 60))]).T)[0].T
    precision = LowRankPrecision(directions[:1], directions[1:], np.full(20, 0.1))
    variable = Variable(rng.gamma(2, 1, 60), directions[:1])
    kinship = Kinship(60, "file", np.arange(10), np.arange(10, 20), np.full(10, 0.5))
    found = diagonal.Diagonal(precision, variable, SignSets(kinship))

    donor = np.r_[:10, :50]
    to_donors = (donor == np.arange(50)[:, None]) * found.z
    under_d = knowing(np.diag(found.weights), np.ones(60))
    whole, plain = (to_donors @ m @ to_donors.T for m in (precision.times(np.eye(60)), under_d))
    between = np.sum((whole**2 - plain**2) * (1 - np.eye(50)))
    assert_allclose(found.spill, variable.dof * between / whole.trace() ** 2, rtol=0.03)


def test_a_family_shares_its_sign_unless_it_is_large():
    first, second = np.r_[0, 10:14], np.r_[1, 11:15]
    sets = SignSets(Kinship(60, "file", first, second, np.full(5, 0.25)))
    signs = sets.signs(200, np.random.default_rng(0))
    assert np.argwhere(np.triu(signs.T @ signs == 200, 1)).tolist() == [[0, 1]]


@pytest.mark.parametrize("model", ["pca", "cmk"])
def test_a_noisier_group_is_no_interaction(tmp_path, model):
    """The factors then come mostly from that group, which plain sign flips do not survive."""
    cohort = simulate(samples=100, genes=900, length=40_000_000, variants=400)
    z = np.arange(100) < 30
    cohort.values *= 1 + z
    run = with_variable(cohort, tmp_path, 1.0 * z, model=model, interaction_null_samples=100)
    assert 0.06 < np.mean(run.table("interaction_genes").pval_beta.dropna() < 0.1) < 0.15


@pytest.mark.parametrize("model", ["none", "cmk"])
def test_a_sample_that_a_covariate_fits_exactly_changes_nothing(cohort, tmp_path, model):
    z, tables = np.append(9, np.arange(69) % 2), []
    cohort.covariates.loc["alone"] = np.arange(70) == 0
    for name in ("a", "b"):
        (tmp_path / name).mkdir()
        # Mirrored, as cmk weighs the other genes by their whole variance, which this keeps.
        cohort.values[:, 0] = 2 * cohort.values[:, 1:].mean(axis=1) - cohort.values[:, 0]
        run = with_variable(
            cohort, tmp_path / name, z, model=model, transform="none", interaction_null_samples=50
        )
        tables.append(run.table("interaction_genes").query("status == 'tested'"))
    assert set(tables[0].null_fit_status) == {"ok"}
    assert_allclose(tables[0].pval_beta, tables[1].pval_beta, rtol=1e-3)


def test_rounding_is_no_interaction_where_a_variant_explains_all(cohort, tmp_path):
    genes = list(range(0, 150, 15))
    cohort.values[genes] = cohort.dosages[[common_variants(cohort, gene)[0] for gene in genes]]
    z = np.random.default_rng(0).normal(size=70)
    run = with_variable(
        cohort, tmp_path, z, model="cmk", transform="none", interaction_null_samples=50
    )
    found = run.table("interaction_genes").iloc[genes]
    assert found.pval_gi.min() > 1e-4 and found.pval_beta.min() > 0.02
