"""Each method against a slow, dense statement of the same rule."""

from itertools import islice

import numpy as np
import pytest
from scipy import linalg

from plainqtl.errors import InputError
from plainqtl.imputation import conditional, fraa, fraa_clusters, knn, misspalasso
from plainqtl.imputation.complete import complete
from plainqtl.imputation.matrix import standardise
from plainqtl.imputation.settings import ImputeSettings
from plainqtl.runtime.pool import Pool
from plainqtl.stats.projection import covariate_basis


@pytest.fixture(autouse=True)
def pool():
    with Pool(1) as pool:
        yield pool


def low_rank(genes, samples, rank, noise=0.0, share=0.1, seed=0):
    """The whole matrix, and a copy with gaps."""
    rng = np.random.default_rng(seed)
    truth = rng.standard_normal((genes, rank)) @ rng.standard_normal((rank, samples))
    truth += noise * rng.standard_normal(truth.shape)
    return truth, np.where(rng.random(truth.shape) < share, np.nan, truth)


def fill(method, matrix, tuning, pool):
    return next(method.fills(matrix, np.arange(len(matrix.values)), [tuning], pool))


def completed(values, pool, chromosomes=None, **options):
    values = values.copy()
    chromosomes = np.zeros(len(values), int) if chromosomes is None else chromosomes
    return values, complete(values, chromosomes, ImputeSettings(**options), 0, pool)


@pytest.mark.parametrize("chromosomes", [None, 1, 4])
@pytest.mark.parametrize("shape", [(40, 25), (9, 30)])
def test_conditional_is_the_gaussian_conditional_mean(shape, chromosomes, pool):
    genes, samples = shape
    groups = np.arange(genes) % (chromosomes or genes)
    basis = covariate_basis(np.random.default_rng(1).standard_normal((2, samples)))[0]
    matrix = standardise(low_rank(*shape, 3, 0.5, 0.2)[1], groups if chromosomes else None, basis)
    expected = matrix.values.copy()
    for gene, gaps in enumerate(matrix.missing):
        others = groups != groups[gene]
        seen = ~matrix.missing[others if chromosomes else slice(None)]
        z = matrix.values[others] * (len(seen) + samples) / (seen.sum(axis=0) + samples)
        s = 0.3 * np.eye(samples) + samples * basis.T @ basis + z.T @ z / genes
        expected[gene, gaps] = s[gaps][:, ~gaps] @ linalg.solve(
            s[~gaps][:, ~gaps], expected[gene, ~gaps]
        )
    np.testing.assert_allclose(fill(conditional, matrix, 0.3, pool), expected, atol=1e-10)


@pytest.mark.parametrize("chromosomes", [None, 3])
def test_knn_equals_a_search_of_all_pairs(chromosomes, pool):
    groups = np.arange(30) % (chromosomes or 30)
    matrix = standardise(low_rank(30, 24, 3, 0.5, 0.2)[1], groups if chromosomes else None)
    y, sizes = np.where(matrix.missing, np.nan, matrix.values), [50, 4, 1]
    for size, found in zip(sizes, knn.fills(matrix, np.arange(30), sizes, pool), strict=True):
        for gene, sample in np.argwhere(matrix.missing):
            others = y[(groups != groups[gene]) & ~matrix.missing[:, sample]]
            distances = np.sqrt(np.nanmean((others - y[gene]) ** 2, axis=1))
            near = np.argsort(distances)[:size]
            expected = np.average(others[near, sample], weights=1 / distances[near])
            assert found[gene, sample] == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("shape", [(60, 20), (12, 50)])
@pytest.mark.parametrize("rank", [1, 3, 8])
def test_fraa_objective_is_the_tail_of_the_spectrum_and_never_rises(shape, rank, pool):
    matrix = standardise(low_rank(*shape, 4, 0.5, 0.3)[1])
    values, objectives = matrix.values.copy(), []
    steps = fraa.steps(values, matrix.missing, rank, pool)
    for _ in range(15):
        tail = linalg.svdvals(values - values.mean(axis=1, keepdims=True))[rank:]
        objectives.append(next(steps))
        assert objectives[-1] == pytest.approx(np.square(tail).sum(), rel=1e-7)
    assert (np.diff(objectives) <= 1e-10).all()
    assert objectives[-1] < objectives[0]
    np.testing.assert_array_equal(values[~matrix.missing], matrix.values[~matrix.missing])


def test_fraa_step_is_least_squares_on_the_observed_samples(pool):
    matrix = standardise(low_rank(50, 30, 4, 0.5, 0.15)[1])
    values = matrix.values.copy()
    axes = np.column_stack([np.ones(30), linalg.svd(values)[2][:3].T])
    list(islice(fraa.steps(values, matrix.missing, 3, pool), 1))
    for row, gaps in zip(values, matrix.missing, strict=True):
        expected = axes[gaps] @ linalg.lstsq(axes[~gaps], row[~gaps])[0]
        np.testing.assert_allclose(row[gaps], expected, atol=1e-7)


@pytest.mark.parametrize("options", [{"method": "fraa", "rank": 4}, {"method": "fraa"}, {}])
@pytest.mark.parametrize("shape", [(120, 30), (25, 80)])
def test_an_exactly_low_rank_matrix_is_recovered(shape, options, pool):
    truth, values = low_rank(*shape, 4, share=0.15)
    found, report = completed(values, pool, **options)
    assert (report["method"], report["rank"]) == ("fraa", 4)
    np.testing.assert_allclose(found, truth, atol=1e-7)


def dense_misspalasso(matrix, penalty, cycles):
    """The paper's Table 1, with every pattern's T written out and every lasso solved in full."""
    x = np.column_stack([matrix.values.T, np.ones(matrix.values.shape[1])])
    gaps = np.column_stack([matrix.missing.T, np.zeros(len(x), bool)])
    patterns = [(m, (gaps == m).all(axis=1)) for m in np.unique(gaps, axis=0)]
    parts = [x[rows].T @ x[rows] for _, rows in patterns]
    slopes = [np.zeros((m.sum(), x.shape[1])) for m, _ in patterns]
    for _ in range(cycles):
        for k, (m, rows) in enumerate(patterns):
            t, n, b = sum(parts) - parts[k], np.sum(~rows), slopes[k]
            for v in np.tile(np.flatnonzero(~m), 3):
                pull = t[m, v] - b @ t[v] + t[v, v] * b[:, v]
                limit = n * penalty * (v < x.shape[1] - 1)
                b[:, v] = np.sign(pull) * np.maximum(abs(pull) - limit, 0) / t[v, v]
            x[np.ix_(rows, m)] = x[rows] @ b.T
            contrast = np.eye(len(m))[m] - b
            parts[k] = x[rows].T @ x[rows]
            parts[k][np.ix_(m, m)] += rows.sum() * contrast @ t @ contrast.T / n
    return x


def test_misspalasso_reaches_the_fixed_point_of_the_dense_algorithm():
    values = low_rank(8, 24, 2, 0.7, 0.2)[1]
    values[:, 20:] = np.random.default_rng(1).standard_normal((8, 4))
    values[2:5, 20:] = np.nan  # four samples of one pattern
    matrix = standardise(values)
    state = misspalasso.Alternation(matrix.values, matrix.missing)
    for _ in range(200):
        state.cycle(0.1)
    np.testing.assert_allclose(state.x, dense_misspalasso(matrix, 0.1, 60), atol=1e-6)


def by_em(values, steps):
    """The gaps' expected values under the ordinary EM algorithm's estimate of one normal."""
    x, genes = np.nan_to_num(values.T), len(values)
    mu, sigma = np.zeros(genes), np.eye(genes)
    for _ in range(steps):
        spread = np.zeros((genes, genes))
        for row, m in zip(x, np.isnan(values.T), strict=True):
            b = sigma[m][:, ~m] @ np.linalg.inv(sigma[~m][:, ~m])
            row[m] = mu[m] + b @ (row[~m] - mu[~m])
            spread[np.ix_(m, m)] += sigma[m][:, m] - b @ sigma[~m][:, m]
        mu, sigma = x.mean(axis=0), np.cov(x.T, bias=True) + spread / len(x)
    return x.T


def test_misspalasso_without_a_penalty_is_maximum_likelihood():
    matrix = standardise(low_rank(5, 60, 2, 0.7, 0.15)[1])
    state = misspalasso.Alternation(matrix.values, matrix.missing)
    for _ in range(400):
        state.cycle(0.0)
    expected = by_em(np.where(matrix.missing, np.nan, matrix.values), 150)
    np.testing.assert_allclose(state.x.T[:5], expected, atol=1e-6)


@pytest.mark.parametrize("seed", range(2))
def test_misspa_ends_where_em_does(seed, pool):
    values = 3 + low_rank(6, 60, 2, 0.7, 0.12, seed)[1]
    values[:2, :8] = values[:, 59] = np.nan
    found, report = completed(values, pool, method="misspa")
    assert report["method"] == "misspa"
    np.testing.assert_allclose(found, by_em(values, 100), atol=2e-4)


def test_misspa_with_one_pattern_is_a_regression_in_the_whole_samples(pool):
    values = low_rank(6, 30, 2, 0.7, 0)[1]
    values[:2, :10] = np.nan
    x = np.column_stack([values[2:].T, np.ones(30)])
    expected = x[:10] @ linalg.lstsq(x[10:], values[:2, 10:].T)[0]
    np.testing.assert_allclose(completed(values, pool, method="misspa")[0][:2, :10], expected.T)


def test_misspa_is_refused_where_it_is_not_defined(pool):
    copies, apart = low_rank(5, 60, 2, 0.7)[1], low_rank(5, 60, 2, 0.7)[1]
    copies[0] = 2 * copies[1]
    apart[0, :30] = apart[1, 30:] = np.nan
    for values, cause in [
        (low_rank(30, 30, 2, 0.7)[1], "more samples than there are genes"),
        (copies, "predict some gene exactly"),
        (apart, "share no sample"),
        (low_rank(14, 30, 2, 0.7, 0.25)[1], "predict some gene exactly|has not settled"),
    ]:
        with pytest.raises(InputError, match=cause):
            completed(values, pool, method="misspa")


def families(seed=0):
    """Three families of 1,000 genes, each with a profile and two more axes of its own."""
    rng = np.random.default_rng(seed)
    loadings = rng.normal([3, 0, 0], [0.3, 1, 1], (3, 1000, 3))
    truth = np.vstack(loadings @ rng.standard_normal((3, 3, 24)))
    truth += 0.1 * rng.standard_normal(truth.shape)
    return truth, np.where(rng.random(truth.shape) < 0.15, np.nan, truth)


def test_fraa_in_clusters_is_fraa_of_each_family_alone(pool):
    truth, values = families()
    found = completed(values, pool, method="fraa-clusters", rank=3)[0]
    alone = [completed(own, pool, method="fraa", rank=3)[0] for own in np.split(values, 3)]
    together = completed(values, pool, method="fraa", rank=3)[0]
    assert np.linalg.norm(found - np.vstack(alone)) < 0.1 * np.linalg.norm(found - truth)
    assert np.linalg.norm(found - truth) < 0.2 * np.linalg.norm(together - truth)


def test_fraa_in_clusters_is_the_same_on_two_threads(pool):
    matrix = standardise(families(1)[1])
    with Pool(2) as two:
        found = fill(fraa_clusters, matrix, 2, two)
    np.testing.assert_array_equal(found, fill(fraa_clusters, matrix, 2, pool))


def test_auto_prefers_a_sparse_method_where_genes_come_in_pairs(pool):
    rng = np.random.default_rng(2)
    truth = np.repeat(rng.standard_normal((25, 50)), 2, axis=0) + rng.normal(0, 1 / 3, (50, 50))
    gaps = rng.random(truth.shape) < 0.1
    found, report = completed(np.where(gaps, np.nan, truth), pool)
    error = np.sqrt(np.mean((found - truth)[gaps] ** 2) / truth[gaps].var())
    assert report["method"] in ("knn", "misspalasso")
    assert len(report["tried"]) == 5
    assert report["error"] == min(tried["error"] for tried in report["tried"])
    partners = 0.9 * np.where(gaps, 0, truth)[np.arange(50) ^ 1]  # the true conditional mean
    assert error < 1.2 * np.sqrt(np.mean((partners - truth)[gaps] ** 2) / truth[gaps].var())
    assert report["error"] == pytest.approx(error, abs=0.12)


def test_the_trial_hides_blocks_where_the_gaps_are_blocks(pool):
    """Samples that keep 6 of 60 genes are filled far worse than scattered values are."""
    truth, scattered = low_rank(60, 100, 8, 1.0, 0.27)
    blocked = truth.copy()
    blocked[6:, :30] = np.nan
    for values, pattern in ((scattered, "at random"), (blocked, "like the gaps")):
        found, report = completed(values, pool, method="conditional")
        errors = (found - truth) / truth.std(axis=1, keepdims=True)
        assert report["hidden"] == pattern
        assert report["error"] == pytest.approx(np.std(errors[np.isnan(values)]), rel=0.12)


def test_a_block_of_most_samples_leaves_the_trial_values_to_learn_from(pool):
    truth, _ = low_rank(60, 200, 2, 0.3)
    values = truth.copy()
    values[20:, 20:] = np.nan
    found, report = completed(values, pool)
    errors = (found - truth) / truth.std(axis=1, keepdims=True)
    assert report["hidden"] == "like the gaps"
    assert np.std(errors[20:, 20:]) < 0.6  # the mean is off by 1


def test_hidden_values_cannot_be_predicted_in_pure_noise(pool):
    report = completed(low_rank(40, 40, 0, noise=1.0)[1], pool)[1]
    assert min(tried["error"] for tried in report["tried"]) > 0.98


@pytest.mark.parametrize(
    "options", [{"method": "conditional", "ridge": 0.1}, {"method": "knn", "neighbours": 3}]
)
def test_a_chromosome_that_is_left_out_has_no_way_in(options, pool):
    values, chromosomes = low_rank(60, 30, 3, 0.5, 0.2)[1], np.arange(60) % 40
    altered = values.copy()
    altered[40] = values[0] + np.random.default_rng(1).normal(0, 0.01, 30)
    altered[40, np.isnan(values[0])] = 3
    for leave_out, same in (("chromosome", True), ("gene", False)):
        first, second = (
            completed(matrix, pool, chromosomes, leave_out=leave_out, **options)[0][0]
            for matrix in (values, altered)
        )
        assert np.allclose(first, second, rtol=0, atol=1e-10) == same


@pytest.mark.parametrize(
    "method", ["auto", "mean", "knn", "fraa", "fraa-clusters", "misspalasso", "conditional"]
)
def test_degenerate_genes_and_samples(method, pool):
    values = low_rank(14, 20, 2, 0.5)[1]
    values[0], values[1], values[2, 1:], values[3, 2:] = np.nan, 7.0, np.nan, np.nan
    values[4], values[5] = values[6], np.arange(20) == 3
    values[7] = 1e9 + 1e6 * values[7]
    values[:, 9], values[2, 0] = np.nan, -2.5
    found = completed(values, pool, method=method)[0]
    np.testing.assert_array_equal(found[~np.isnan(values)], values[~np.isnan(values)])
    assert np.isnan(found[0]).all()
    assert np.isfinite(found[1:]).all()
    assert (found[1] == 7).all()
    assert (found[2] == -2.5).all()
    assert abs(found[7] - 1e9).max() < 1e7


@pytest.mark.parametrize("method", ["auto", "knn", "misspalasso", "conditional"])
@pytest.mark.parametrize("row", [[1, np.nan, 3], [1, np.nan, 3, 1, 3, 2]])
def test_a_lone_gene_gets_its_mean(method, row, pool):
    assert completed(np.array([row]), pool, method=method)[0][0, 1] == pytest.approx(2)


def test_a_poor_fit_is_made_as_asked_with_a_warning(pool, caplog):
    assert completed(low_rank(60, 30, 2, 0.3)[1], pool, method="fraa")[1]["rank"] == 2
    assert not [record for record in caplog.records if record.levelname == "WARNING"]
    noise = low_rank(20, 12, 0, noise=1.0, share=0.3)[1]
    assert completed(noise, pool, method="fraa")[1]["method"] == "fraa"
    assert "worse than each gene's mean" in caplog.text
    caplog.clear()
    completed(noise, pool, method="fraa", rank=5)
    assert "further from the observed range" in caplog.text


@pytest.mark.parametrize(
    "method", ["mean", "knn", "fraa", "fraa-clusters", "misspalasso", "conditional"]
)
@pytest.mark.parametrize("seed", range(3))
def test_a_gene_s_units_only_rescale_its_fill(method, seed, pool):
    rng = np.random.default_rng(seed)
    values = low_rank(*rng.integers(15, 30, 2), 2, 0.4, seed=seed)[1]
    scale, shift = np.exp(rng.normal(0, 5, (len(values), 1))), rng.normal(0, 50, (len(values), 1))
    first, second = (
        completed(matrix, pool, method=method)[0] for matrix in (values, scale * (values + shift))
    )
    np.testing.assert_allclose(second / scale - shift, first, atol=1e-4)


def test_misspalasso_matches_its_paper_on_growing_blocks(pool):
    """Model 3 of its Table 2, where the mean of 50 runs is 0.414 with a standard error of 0.005."""
    rng, errors = np.random.default_rng(0), []
    root = np.linalg.cholesky(linalg.block_diag(*(0.9 + 0.1 * np.eye(b) for b in range(1, 11))))
    for _ in range(50):
        truth, gaps = root @ rng.standard_normal((55, 50)), rng.random((55, 50)) < 0.1
        found = completed(np.where(gaps, np.nan, truth), pool, method="misspalasso", penalty=0.1)[0]
        errors.append(np.sqrt(np.mean((found - truth)[gaps] ** 2) / truth[gaps].var()))
    assert np.mean(errors) == pytest.approx(0.414, abs=0.02)


def test_limits_are_refused(pool):
    with pytest.raises(InputError, match="--rank of at most 8"):
        completed(low_rank(30, 10, 2)[1], pool, method="fraa", rank=9)
    with pytest.raises(InputError, match="at most 4,000 genes"):
        completed(low_rank(4001, 12, 2)[1], pool, method="misspalasso")
