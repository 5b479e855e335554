import numpy as np
import pandas as pd
import pytest
from cohorts import simulate
from dense import Twin, joint_fit
from numpy.testing import assert_allclose
from pages import common_variants
from scipy import linalg

from plainqtl.analyses.interaction.null import WildNull
from plainqtl.scan import sweep
from plainqtl.store.fit_file import read_fit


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
        best = np.maximum(best, second / (y @ u - first - second))
    return best * (y @ u) * np.trace(given_z) / ((dof + 1) * (u @ u))


@pytest.mark.parametrize(
    "model",
    [{"model": "pca", "factors": 5}, {"model": "cmk"}, {"model": "cmk", "leave_out": "gene"}],
)
def test_against_explicit_regressions(cohort, tmp_path, monkeypatch, model):
    monkeypatch.setattr(sweep, "block_size", lambda samples: 37)
    z = 1.0 * (np.arange(70) % 3 == 0)
    cohort.values *= 1 + z
    run = with_variable(cohort, tmp_path, z, interaction_null_samples=300, **model)
    twin = Twin(cohort, read_fit(run.folder / "fit.parquet"))
    pairs, genes = run.table("interaction_pairs"), run.table("interaction_genes")
    signs = WildNull(z, twin.fit.basis, 300, 0).signs
    for gene in range(0, 150, 30):
        ids = pairs.variant_id[pairs.phenotype_id == genes.phenotype_id[gene]]
        tested = cohort.dosages[pd.Index(cohort.variants.id).get_indexer(ids)]
        maxima, row = dense_maxima(twin, gene, z, tested, signs), genes.iloc[gene]
        assert_allclose([row.true_df, row.beta_shape2], joint_fit(maxima), rtol=2e-3)
        reached = np.sum(maxima >= (row.b_gi / row.b_gi_se) ** 2 / row.dof)
        assert abs(row.pval_perm * 301 - 1 - reached) < 1.5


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
