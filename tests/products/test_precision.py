"""Both kinds of precision, against the explicit matrix."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from plainqtl.products.operands import Root
from plainqtl.products.precision import DensePrecision, LowRankPrecision, PlainForms
from plainqtl.products.products import Products


@pytest.mark.parametrize("kind", ["dense", "low rank", "projection"])
@pytest.mark.parametrize("seed", range(3))
def test_against_the_matrix(kind, seed):
    rng = np.random.default_rng(seed)
    frame = np.linalg.qr(rng.standard_normal((50, 50)))[0]
    basis, axes = frame[:3], frame[3 : 3 if kind == "projection" else 9]
    weights = rng.random(len(axes))
    along = basis.T @ basis
    matrix = np.eye(50) - along - axes.T * (1 - weights) @ axes
    precision = LowRankPrecision(basis, axes, weights)
    if kind == "dense":
        lower = np.linalg.cholesky((matrix + 0.01 * along)[::-1, ::-1]).T[::-1, ::-1]
        precision = DensePrecision(basis, Root(np.ascontiguousarray(lower)), 0.01)

    x = rng.binomial(2, 0.2, (30, 50)).astype(np.float32)
    assert_allclose(precision.times(x), x @ matrix, atol=1e-5)
    assert_allclose(precision.whiten(x) @ precision.whiten(x).T, x @ matrix @ x.T, atol=1e-4)
    assert_allclose(precision.diagonal, np.diag(matrix), atol=1e-6)
    for scales in (None, rng.standard_normal(50)):
        w = x if scales is None else x * scales
        explained = np.square(w @ basis.T).sum(axis=1)
        plain = PlainForms(explained, np.square(w).sum(axis=1) - explained)
        forms = precision.form(scales).of_variants(Products(x), slice(5, 25), plain)
        assert_allclose(forms, np.sum(w @ matrix * w, axis=1)[5:25], rtol=1e-5)
