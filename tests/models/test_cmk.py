import numpy as np
import pytest
from cohorts import simulate
from dense import mackay_likelihood
from numpy.testing import assert_allclose

from plainqtl.models import cmk, pca
from plainqtl.models import inverses as precision
from plainqtl.models.clustering import cluster_genes
from plainqtl.models.protocol import Training
from plainqtl.products.operands import Root
from plainqtl.products.precision import DensePrecision
from plainqtl.runtime.pool import Pool
from plainqtl.scan.decoys import adjusted_decoys
from plainqtl.stats.kinship import Kinship


def training(values, size=None):
    centred = values - values.mean(axis=1, keepdims=True)
    basis = np.full((1, values.shape[1]), values.shape[1] ** -0.5)
    return Training(centred / centred.std(axis=1, keepdims=True), basis, size, 0)


def mackay(rows, labels):
    return cmk.MacKay([rows[labels == k] for k in range(labels.max() + 1)], Pool(1))


@pytest.fixture
def problem():
    rng = np.random.default_rng(0)
    rows = rng.standard_normal((36, 3)) @ rng.standard_normal((3, 12)) + rng.standard_normal(
        (36, 12)
    )
    return rows, np.arange(36) % 3, rng.uniform(0.01, 0.1, (3, 3))


def test_likelihood_equals_the_gene_by_gene_one(problem):
    rows, labels, variances = problem
    _, found = mackay(rows, labels).step(variances)
    constant = -rows.size * (1 + np.log(2 * np.pi)) / 2
    assert_allclose(found + constant, mackay_likelihood(rows, labels, variances), rtol=1e-10)


def test_step_is_the_ratio_of_the_two_halves_of_the_gene_by_gene_slope(problem):
    rows, labels, variances = problem
    a, b = np.zeros((3, 3)), np.zeros((3, 3))
    for gene, y in enumerate(rows):
        others, own = np.delete(rows, gene, axis=0), np.delete(labels, gene)
        inverse = np.linalg.inv(np.eye(12) + others.T * variances[labels[gene], own] @ others)
        a[labels[gene]] += np.bincount(own, np.sum(others @ inverse * others, axis=1))
        b[labels[gene]] += np.bincount(own, (others @ inverse @ y) ** 2) * 12 / (y @ inverse @ y)
    updated, _ = mackay(rows, labels).step(variances)
    assert_allclose(updated, variances * b / a, rtol=1e-9)
    for place in np.ndindex(3, 3):
        step = np.zeros((3, 3))
        step[place] = 1e-6
        up, down = (mackay_likelihood(rows, labels, variances + s * step) for s in (1, -1))
        assert_allclose((up - down) / 2e-6, (b - a)[place] / 2, rtol=1e-4)


def test_float32_and_batches_give_the_same_fit(monkeypatch):
    data = training(simulate(genes=600, variants=10).values, 20)
    exact = cmk.learn(data, Pool(1))
    monkeypatch.setattr(cmk, "_SINGLE_ABOVE_FLOPS", 0)
    monkeypatch.setattr(cmk, "_SCRATCH_BYTES", 0)
    monkeypatch.setattr(cmk, "LONGEST_STRIDE", 1)
    with Pool(2) as pool:
        quick = cmk.learn(data, pool)
    assert quick.report == exact.report
    assert_allclose(quick.covariance.variances, exact.covariance.variances, rtol=5e-3, atol=1e-7)


@pytest.mark.parametrize("seed", range(3))
def test_long_strides_reach_the_likelihood_in_fewer_steps(seed, monkeypatch):
    data = training(simulate(seed, samples=60, genes=1200, variants=10).values, 12)
    plain = cmk.learn(data, Pool(1))
    monkeypatch.setattr(cmk, "_SINGLE_ABOVE_FLOPS", 0)
    quick = cmk.learn(data, Pool(1))
    judge = mackay(data.rows, plain.covariance.cluster)
    reached, of_plain = (judge.step(fit.covariance.variances)[1] for fit in (quick, plain))
    assert reached > of_plain - cmk.TOLERANCE * data.rows.size
    assert quick.report["steps"] < 0.6 * plain.report["steps"]


@pytest.mark.parametrize("single", [False, True])
@pytest.mark.parametrize("case", ["copies", "low rank", "300 clusters", "noise"])
def test_no_fit_aborts(case, single, monkeypatch):
    rng = np.random.default_rng(1)
    values = {
        "copies": np.repeat(rng.standard_normal((15, 40)), 4, axis=0),
        "low rank": rng.standard_normal((200, 3)) @ rng.standard_normal((3, 40)),
        "300 clusters": np.repeat(rng.standard_normal((300, 20)), 12, 0)
        + rng.normal(0, 0.3, (3600, 20)),
        "noise": rng.standard_normal((200, 40)),
    }[case]
    monkeypatch.setattr(cmk, "_SINGLE_ABOVE_FLOPS", 0 if single else np.inf)
    data = training(values, 300 if case == "300 clusters" else 3)
    model = cmk.learn(data, Pool(1)).covariance
    assert np.isfinite(model.variances).all() and (model.variances >= 0).all()
    leave_out = precision.LeaveOut(np.arange(len(values)) % 2, True)
    inverses = precision.Inverses(data.residuals, data.basis, model, leave_out, Pool(1))
    others = np.arange(1, len(values), 2)
    sharers = {
        DensePrecision(data.basis, Root(inverse.root), inverse.leak): inverse.genes // 2
        for inverse in inverses.map(lambda inverse: inverse, others, beside=0)
    }
    decoys = adjusted_decoys(
        data.residuals, others, sharers, Kinship(values.shape[1], "none").excess, Pool(1)
    )
    assert_allclose(np.linalg.norm(decoys.units.rows, axis=1), 1, rtol=1e-5)
    assert np.isfinite(decoys.root.matrix()).all()


def test_clusters_are_found_and_small_ones_dissolved():
    rng = np.random.default_rng(0)
    truth = np.repeat([0, 1, 2, 3], [40, 40, 40, 3])
    rows = 3000 * rng.standard_normal((4, 15))[truth] + rng.standard_normal((123, 15))
    labels = cluster_genes(rows, 4, 0, Pool(1))
    assert sorted(np.bincount(labels)) == [40, 40, 43]
    assert len(set(zip(truth, labels, strict=True))) == 4


def test_float32_decides_no_cluster(monkeypatch):
    rows = np.random.default_rng(0).standard_normal((600, 20))
    rows += 3000  # float32 keeps next to no digits of these distances
    found = cluster_genes(rows, 8, 0, Pool(1))
    monkeypatch.setattr("plainqtl.models.clustering.many_samples", lambda _: True)
    assert np.array_equal(found, cluster_genes(rows, 8, 0, Pool(1)))
    centres = np.array([rows[found == k].mean(axis=0) for k in range(8)])
    assert np.array_equal(found, np.linalg.norm(rows[:, None] - centres, axis=2).argmin(axis=1))


@pytest.mark.parametrize(("samples", "factors"), [(149, 15), (150, 30), (250, 45), (350, 60)])
def test_pca_takes_gtexs_number_of_leading_components(samples, factors):
    data = training(np.random.default_rng(0).standard_normal((100, samples)))
    found = pca.learn(data, Pool(1)).factors
    expected = np.linalg.svd(data.residuals)[2][:factors]
    assert_allclose(abs(found @ expected.T), np.eye(factors), atol=1e-8)
