from itertools import pairwise

import numpy as np
import pytest
from cohorts import simulate
from numpy.testing import assert_allclose

from plainqtl.products.operands import Root, Vectors
from plainqtl.products.plan import make_plan
from plainqtl.products.products import DenseProducts, PlannedProducts
from plainqtl.products.range_sums import range_sums
from plainqtl.products.reducers import Largest, SumOfPowers


@pytest.mark.parametrize("samples", [10, 63, 64, 65, 200])
@pytest.mark.parametrize("planned", [True, False])
def test_products_equal_the_dense_formulas(samples, planned):
    rng = np.random.default_rng(samples)
    x = simulate(
        samples, samples=samples, genes=1, chromosomes=1, variants=700, length=200_000
    ).dosages
    x[rng.random(x.shape) < 0.01] = 0.37
    x = x.astype(np.float32)
    products = PlannedProducts(make_plan(x, x.size), samples) if planned else DenseProducts(x)
    rows, edges = slice(211, 650), np.array([211, 212, 400, 401, 650])
    u, lower = (
        rng.standard_normal((rng.integers(1, 150), samples)),
        np.tril(rng.standard_normal((samples, samples))),
    )
    weights = 1 / (1 + x[rows].sum(axis=1))

    assert_allclose(products.linear(Vectors(u), rows), x[rows] @ u.T, atol=2e-6)
    assert_allclose(
        products.quadratic(Root(lower), rows), np.square(x[rows] @ lower.T).sum(axis=1), 1e-5, 1e-5
    )
    squares = weights[:, None] * (x[rows] @ u.T) ** 2
    factors, coefficients = rng.random(439), np.outer(weights, [0.1, 1e-3, 1e-5, 1e-7])
    reducers = [Largest(edges), SumOfPowers(edges[1:], factors, coefficients)]
    largest, sums = products.reduce(Vectors(u.astype(np.float32)), rows, weights, reducers)
    assert_allclose(
        largest[:, : len(u)], np.maximum.reduceat(squares, edges[:-1] - 211), 1e-4, 1e-4
    )
    powers = 2 ** sum(coefficients[:, [k]] * squares ** (k + 1) for k in range(4))
    expected = np.add.reduceat(factors[:, None] * powers, edges[1:-1] - 211)
    assert_allclose(sums[:, : len(u)], expected, rtol=2e-4)
    assert_allclose(Root(lower).times(u), u @ lower.T, atol=1e-5)
    assert_allclose(Root(lower).times(u, transposed=True), u @ lower, atol=1e-5)


def test_linked_variants_need_few_terms_and_noise_needs_blas():
    x = simulate(samples=400, genes=1, chromosomes=1, variants=2000, length=800_000).dosages
    assert len(make_plan(x.astype(np.float32), x.size).sources) < 0.07 * x.size
    noisy = x + np.random.default_rng(0).random(x.shape) / 10
    assert make_plan(noisy.astype(np.float32), x.size // 2) is None


def test_rounding_does_not_build_up_along_a_chain_of_references():
    rng = np.random.default_rng(0)
    x = np.empty((4096, 100), np.float32)
    x[0] = rng.integers(0, 3, 100)
    for row in range(1, len(x)):
        x[row] = x[row - 1]
        x[row, rng.integers(100)] = rng.integers(3)
    u = rng.standard_normal((64, 100)).astype(np.float32)
    found = PlannedProducts(make_plan(x, x.size), 100).linear(Vectors(u), slice(0, 4096))
    assert_allclose(found, x.astype(float) @ u.T, atol=1e-4)


@pytest.mark.parametrize("count", [1, 2, 7, 64, 100])
def test_range_sums_survive_a_huge_row(count):
    rng = np.random.default_rng(count)
    rows = rng.random((count, 128), np.float32)
    rows[0] *= 1e20
    bounds, weights = np.sort(rng.integers(0, count + 1, (9, 6))), rng.random((3, 5))
    parts = [[rows[a:b].sum(axis=0) for a, b in pairwise(own)] for own in bounds]
    assert_allclose(range_sums(rows, bounds, weights), weights @ np.array(parts), rtol=1e-5)
