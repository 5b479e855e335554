import numpy as np
import pytest
from numpy.testing import assert_allclose

from plainqtl.models import packed
from plainqtl.runtime.pool import Pool

pytestmark = pytest.mark.usefixtures("algebra")
SIZES = [1, 16, 17, 70]
PRECISIONS = [(np.float64, 1e-12), (np.float32, 1e-5)]


@pytest.fixture(params=["strips", "lapack"])
def algebra(request, monkeypatch):
    if request.param == "lapack":
        monkeypatch.setattr(packed, "_LARGEST_IN_STRIPS", 0)


def normal(shape, dtype=float):
    return np.random.default_rng(shape).standard_normal(shape).astype(dtype)


def dirty(count, size, dtype):
    out = packed.empty(count, size, dtype)
    out[:] = np.nan
    return out


def grams(sets):
    out = dirty(len(sets), sets[0].shape[1], sets[0].dtype)
    for rows, gram in zip(sets, out, strict=True):
        packed.pack_gram(rows, gram)
    return out


def assert_holds(found, expected, tolerance):
    assert np.isfinite(found).all()
    lower = packed.unpack(found, len(expected), float)
    assert_allclose(lower, np.tril(expected), atol=tolerance * np.abs(expected).max(), rtol=0)


@pytest.mark.parametrize(("dtype", "tolerance"), PRECISIONS)
@pytest.mark.parametrize("size", SIZES)
def test_root_and_its_square_equal_the_dense_ones(size, dtype, tolerance):
    rows, added = normal((300, size), dtype), normal((3, size), dtype)
    covariance = np.eye(size) + rows.T @ rows.astype(float) + added.T @ added.astype(float)
    root = packed.inverse_root(grams([rows])[0], added)
    expected = np.linalg.inv(np.linalg.cholesky(covariance))
    assert_allclose(root, expected, atol=tolerance * expected.max(), rtol=0)
    assert not np.triu(root, 1).any()
    square = dirty(1, size, dtype)[0]
    packed.pack_square(root, 200, added, square)
    expected = 200 * np.linalg.inv(covariance) + added.T @ added
    assert_holds(square, expected, tolerance)
    assert_allclose(packed.trace(square), expected.trace(), rtol=tolerance)


def test_a_vast_variance_costs_only_the_digits_of_its_size():
    axes = np.linalg.qr(normal((70, 70)))[0]
    variances = np.append(np.full(5, 1e6), np.linspace(0, 30, 65))
    rows = axes * np.sqrt(variances[:, None])
    root = packed.inverse_root(grams([rows[5:]])[0], rows[:5])
    assert_allclose(root.T @ root, axes.T / (1 + variances) @ axes, atol=1e-10, rtol=0)


@pytest.mark.parametrize("place", [0, 39])
def test_a_matrix_that_is_not_positive_is_refused(place):
    rows = 2 * np.eye(40)[place : place + 1]
    with pytest.raises(np.linalg.LinAlgError):
        packed.inverse_root(-grams([rows])[0], rows[:0])


@pytest.mark.parametrize(("dtype", "tolerance"), PRECISIONS)
@pytest.mark.parametrize(("size", "targets", "clusters"), [(5, 1, 1), (32, 16, 3), (37, 19, 21)])
def test_mixtures_and_inner_products_equal_the_dense_ones(
    size, targets, clusters, dtype, tolerance
):
    sets = list(normal((clusters, 6, size), dtype))
    weights = normal((targets, clusters))
    counts = (np.arange(clusters) + 1) % 4
    totals = grams(sets)
    left_out = np.vstack([rows[:count] for rows, count in zip(sets, counts, strict=True)])
    mixed = dirty(targets, size, dtype)
    packed.mix_without(weights, totals, left_out, counts, mixed, Pool(1))
    rests = [rows[count:].T @ rows[count:] for rows, count in zip(sets, counts, strict=True)]
    mixtures = np.tensordot(weights, rests, 1)
    for found, expected in zip(mixed, mixtures, strict=True):
        assert_holds(found, expected, tolerance)

    dense = [rows.T @ rows for rows in sets]
    expected = np.einsum("tij,kij->tk", mixtures, dense)
    products = packed.inner_products(mixed, totals, Pool(1))
    assert_allclose(products, expected, atol=tolerance * np.abs(expected).max(), rtol=0)

    shared = dirty(max(targets, clusters), size, dtype)
    shared[:clusters] = totals
    packed.mix(weights, shared[:clusters], shared[:targets], Pool(1))
    for found, expected in zip(shared, np.tensordot(weights, dense, 1), strict=False):
        assert_holds(found, expected, tolerance)
