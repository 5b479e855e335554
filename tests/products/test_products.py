from itertools import pairwise

import numba
import numpy as np
import pytest
from cohorts import simulate
from numpy.testing import assert_allclose

from plainqtl.products import instructions, products, simd
from plainqtl.products.operands import Root, Vectors
from plainqtl.products.overlaps import share_overlaps
from plainqtl.products.plan import make_plan
from plainqtl.products.products import Products
from plainqtl.products.reducers import Largest, SumsOfPowers
from plainqtl.products.split_forms import _multiply as multiply


def as_sets(differences):
    masks = np.stack([differences == value for value in (1, -1, 2)], axis=1)
    return np.packbits(masks, axis=2, bitorder="little").view(np.uint64)


def largest_between(edges):
    return Largest(np.array(list(pairwise(edges))))


@pytest.mark.parametrize("samples", [10, 63, 64, 65, 200])
@pytest.mark.parametrize("planned", [True, False])
def test_products_equal_the_dense_formulas(samples, planned, monkeypatch):
    monkeypatch.setattr(products, "_DENSE_ABOVE", float(planned))
    monkeypatch.setattr(products, "SKETCHED_FROM", 1000)
    rng = np.random.default_rng(samples)
    x = simulate(
        samples, samples=samples, genes=1, chromosomes=1, variants=700, length=200_000
    ).dosages
    x[rng.random(x.shape) < 0.01] = 0.37
    x = x.astype(np.float32)
    block = Products(x)
    rows, edges = slice(211, 650), np.array([211, 212, 400, 401, 650])
    u, lower = (
        rng.standard_normal((rng.integers(1, 150), samples)),
        np.tril(rng.standard_normal((samples, samples))),
    )
    weights = 1 / (1 + x[rows].sum(axis=1))

    assert_allclose(block.linear(Vectors(u), rows), x[rows] @ u.T, atol=2e-6)
    assert_allclose(
        block.quadratic(Root(lower), rows), np.square(x[rows] @ lower.T).sum(axis=1), 1e-5, 1e-5
    )
    squares = weights[:, None] * (x[rows] @ u.T) ** 2
    factors, coefficients = rng.random(439), np.array([0.1, 1e-3, 1e-5, 1e-7])
    powers = SumsOfPowers(edges[None, 1:], np.eye(3), factors, weights, coefficients)
    reducers = [largest_between(edges), powers]
    largest, (sums,) = block.reduce(Vectors(u.astype(np.float32)), rows, weights, reducers)
    assert_allclose(largest, np.maximum.reduceat(squares, edges[:-1] - 211), 1e-4, 1e-4)
    powers = 2 ** sum(coefficients[k] * (weights[:, None] * squares) ** (k + 1) for k in range(4))
    expected = np.add.reduceat(factors[:, None] * powers, edges[1:-1] - 211)
    assert_allclose(sums, expected, rtol=2e-4)
    assert_allclose(Root(lower).times(u), u @ lower.T, atol=1e-5)
    assert_allclose(Root(lower).times(u, transposed=True), u @ lower, atol=1e-5)


@pytest.mark.parametrize("size", [12, 255, 256, 900])
@pytest.mark.parametrize("sign", [1, -1])
def test_an_overlap_of_any_size_is_shared(size, sign):
    """After 300 differences that overlap nothing. The next two must find only what still holds."""
    differences = np.zeros((304, 7040), int)
    differences[:300, :6000] = np.repeat(np.eye(300, dtype=int), 20, axis=1)
    differences[300, 6000 : 6000 + size] = 1
    differences[300, 6005] = -1
    differences[301] = sign * differences[300]
    differences[302] = differences[300]  # by now, those samples belong to the overlap
    differences[303] = differences[0]  # which is no longer a candidate
    sets = as_sets(differences)

    shared, links = share_overlaps(sets)
    assert links.tolist() == [[300, 304, 1], [301, 304, sign], [302, 304, 1]]
    assert (shared[:300] == sets[:300]).all() and not shared[300:303].any()
    assert (shared[303:] == sets[[303, 300]]).all()


def test_what_a_difference_has_given_to_an_overlap_is_not_found_in_it_again():
    differences = np.zeros((3, 128), int)
    differences[0, :60] = 1
    differences[1, :20] = 1
    differences[2, :40] = 1
    shared, links = share_overlaps(as_sets(differences))
    assert links.tolist() == [[0, 3, 1], [1, 3, 1], [2, 3, 1], [0, 4, 1], [2, 4, 1]]
    assert np.unpackbits(shared.view(np.uint8), axis=2).sum((1, 2)).tolist() == [20, 0, 0, 20, 20]


def test_linked_variants_need_few_terms():
    x = simulate(samples=400, genes=1, chromosomes=1, variants=2000, length=800_000).dosages
    assert len(make_plan(x.astype(np.int8)).sources) < 0.07 * x.size


def imputed(calls, rng):
    """A few samples are doubtful, and most miss by a thousandth or two."""
    sizes = np.where(rng.random(calls.shape) < 0.1, 0.15, 1e-3)
    errors = np.minimum(rng.standard_exponential(calls.shape) * sizes, 0.9)
    return np.abs(calls - errors).round(3)


def null_z(x, units, edges):
    """Each segment's largest |z|, as the products give it and exactly."""
    x = x.astype(np.float32)
    scales = 1 / np.square(x - x.mean(axis=1, keepdims=True)).sum(axis=1)
    span, vectors = slice(edges[0], edges[-1]), Vectors(units.astype(np.float32))
    (found,) = Products(x).reduce(vectors, span, scales[span], [largest_between(edges)])
    exact = np.maximum.reduceat(scales[:, None] * (x @ units.T) ** 2, edges[:-1])
    return np.sqrt(x.shape[1] * found), np.sqrt(x.shape[1] * exact)


@pytest.fixture(scope="module")
def linked():
    x = simulate(samples=500, genes=1, chromosomes=1, variants=1500, length=600_000).dosages
    x = np.where(x.mean(axis=1, keepdims=True) > 1, 2 - x, x)
    units = np.random.default_rng(0).standard_normal((700, 500))
    units -= units.mean(axis=1, keepdims=True)
    return x[x.std(axis=1) > 0.1][:1200], units / np.linalg.norm(units, axis=1, keepdims=True)


@pytest.mark.parametrize("narrow", [True, False])
@pytest.mark.parametrize("kind", ["calls", "missing", "imputed", "blurred", "mixed"])
def test_a_sketched_null_is_within_its_bounds(linked, kind, narrow, monkeypatch):
    """Ten thousand null samples fix the mean of a window's largest |z| to about 0.004."""
    monkeypatch.setattr(products, "NARROW_UP_TO", 2000 * narrow)
    (x, units), rng = linked, np.random.default_rng(1)
    blurred = np.abs(x - rng.random(x.shape) / 4)
    x = {
        "calls": x,
        "missing": np.where(rng.random(x.shape) < 0.03, x.mean(axis=1, keepdims=True), x),
        "imputed": imputed(x, rng),
        "blurred": blurred,
        "mixed": np.where(rng.random((len(x), 1)) < 0.3, blurred, imputed(x, rng)),
    }[kind]
    found, exact = null_z(x, units, np.arange(0, 1201, 100))
    assert abs(np.mean(found - exact)) < 0.002
    assert np.std(found - exact) < 0.04
    # A variant is treated alike in any block, so that chunks agree.
    later, _ = null_z(x[250:], units, np.arange(50, 951, 100))
    assert_allclose(later, found[3:], rtol=1e-5)


def test_narrow_vectors_hold_the_strongest_association_and_the_weakest_variant(linked):
    _, units = linked
    x = np.ones((2, 500))
    x[0] = 2 * (np.arange(500) % 2)
    x[1, 7] = 0  # nearly constant, so that rounding would swamp it
    units = np.vstack([(x[0] - 1) / 500**0.5, units])
    found, exact = null_z(x, units, np.arange(3))
    assert found[0, 0] == pytest.approx(500**0.5, rel=0.01)
    assert_allclose(found[1], exact[1], atol=1e-3)


@pytest.mark.parametrize("levels", [[0.5], [0.7], [0.9], [0.6, 0.9], [0.3, 0.8]])
def test_the_rounding_of_tied_values_does_not_add_up(levels):
    """Rounded to the nearest, they would move the mean by up to 0.2."""
    samples, rng = 1400, np.random.default_rng(0)
    values = np.searchsorted(levels, np.arange(samples) / samples).astype(float)
    values = (values - values.mean()) / (values.std() * samples**0.5)
    units = rng.permuted(np.tile(values, (256, 1)), axis=1)
    x = rng.binomial(2, rng.uniform(0.05, 0.5, (100, 1)), (100, samples))
    found, exact = null_z(x, units, np.array([0, 100]))
    assert abs(np.mean(found - exact)) < 0.006

    tiles, unit, errors = Vectors(units.astype(np.float32)).narrow
    rounded = unit * np.hstack(tiles[..., instructions.narrow_lanes(128)]).T
    assert (np.abs(rounded - units).max(axis=1) <= 1.001 * errors).all()


@pytest.mark.parametrize("native", [True, False])
def test_products_of_int16_are_alike_on_any_cpu(native, monkeypatch):
    if not native:
        monkeypatch.setattr(instructions, "_registers", lambda: instructions._PLAIN)

    @numba.njit
    def add(rows, weight):
        simd.store(rows, 0, simd.add_fraction(simd.load(rows, 0), weight, simd.load(rows, 128)))

    rows = np.random.default_rng(0).integers(-9000, 9000, (2, 128), np.int16)
    expected = rows[0] + np.floor(rows[1] * (-12345 / 2**15) + 0.5)
    add(rows, np.int16(-12345))
    assert (rows[0] == expected).all()

    rng, sums = np.random.default_rng(1), np.zeros((6, 64), np.int32)
    lanes = instructions.lanes_of_sums()
    first = 64 - lanes
    left = rng.integers(-500, 500, (9, 10), np.int16)
    right = rng.integers(-30_000, 30_000, (5, lanes, 2), np.int16)
    numba.njit(lambda left, right, sums: multiply(left, 2, right, sums, first))(left, right, sums)
    expected = left[2:8].astype(int) @ right.swapaxes(1, 2).reshape(10, lanes)
    assert (sums[:, first:] == expected).all() and not sums[:, :first].any()


@pytest.mark.parametrize("samples", [300, products.NARROW_UP_TO])
@pytest.mark.parametrize("doubtful", [0.1, 0.55])
def test_rare_and_poorly_imputed_variants_keep_their_null(samples, doubtful):
    rng = np.random.default_rng(samples)
    carriers = rng.random((100, samples)) < 0.024
    faint = 0.06 * rng.random(carriers.shape) * (rng.random(carriers.shape) < doubtful)
    x = np.where(carriers, rng.uniform(0.2, 1, carriers.shape), faint).round(3).astype(np.float32)
    units = rng.standard_normal((640, samples))
    units -= units.mean(axis=1, keepdims=True)
    units /= np.linalg.norm(units, axis=1, keepdims=True)
    found, exact = null_z(x, units, np.arange(0, 101, 20))
    assert abs(np.mean(found - exact)) < 0.003

    scales = 1 / (samples * x.var(axis=1))
    powers = SumsOfPowers(
        np.array([[0, 100]]),
        np.ones((1, 1)),
        np.ones(100),
        np.ones(100),
        np.array([samples / 2, 0, 0, 0]),
    )
    (sums,) = Products(x).reduce(Vectors(units.astype(np.float32)), slice(0, 100), scales, [powers])
    expected = (2 ** (samples / 2 * scales[:, None] * (x @ units.T) ** 2)).sum(axis=0)
    assert abs(np.log(sums.ravel() / expected).mean()) < 0.005


def test_rounding_does_not_build_up_along_a_chain_of_references():
    rng = np.random.default_rng(0)
    x = np.empty((4096, 100), np.float32)
    x[0] = rng.integers(0, 3, 100)
    for row in range(1, len(x)):
        x[row] = x[row - 1]
        x[row, rng.integers(100)] = rng.integers(3)
    u = rng.standard_normal((64, 100)).astype(np.float32)
    found = Products(x).linear(Vectors(u), slice(0, 4096))
    assert_allclose(found, x.astype(float) @ u.T, atol=1e-4)


@pytest.mark.parametrize("count", [1, 2, 7, 64, 100])
def test_overlapping_ranges_survive_a_huge_row(count):
    rng = np.random.default_rng(count)
    x = rng.integers(0, 3, (count, 20)).astype(np.float32)
    u = rng.standard_normal((130, 20)).astype(np.float32)
    r2 = (x @ u.T) ** 2 / 100
    factors = np.append(1e20, np.ones(count - 1))
    rows = factors[:, None] * 2**r2
    bounds, weights = np.sort(rng.integers(0, count + 1, (9, 6))), rng.random((3, 5))
    parts = [[rows[a:b].sum(axis=0) for a, b in pairwise(own)] for own in bounds]
    powers = SumsOfPowers(bounds, weights, factors, np.ones(count), np.array([1, 0, 0, 0]))
    reducers = [Largest(bounds[:, [1, 4]]), powers]
    largest, sums = Products(x).reduce(Vectors(u), slice(0, count), np.full(count, 0.01), reducers)
    assert_allclose(sums, weights @ np.array(parts), rtol=2e-4)
    expected = [r2[a:b].max(axis=0, initial=0) for a, b in bounds[:, [1, 4]]]
    assert_allclose(largest, expected, atol=1e-5)


@pytest.mark.parametrize("samples", [161, 192, 333])
def test_forms_of_imputed_dosages_are_as_exact_as_float32(linked, samples, monkeypatch):
    monkeypatch.setattr(products, "has_fast_pairs", lambda: True)
    monkeypatch.setattr(products, "_SPLIT_UP_TO", 1)
    rng = np.random.default_rng(samples)
    x = imputed(linked[0][:400, :samples], rng)
    x[100, 5] = 0.123456  # a mean, in place of a missing dosage
    x[101] = 0.499  # with a row of R that is level, its sum would overflow
    lower = np.eye(samples) + 0.03 * np.tril(rng.standard_normal((samples, samples)))
    lower[-1] = 0.1
    block, rows = Products(x.astype(np.float32)), slice(37, 400)
    assert block._splits
    assert_allclose(block.quadratic(Root(lower), rows), np.square(x[rows] @ lower.T).sum(1), 2e-6)
