import numba
import numpy as np
import pytest

from plainqtl.products import instructions, simd
from plainqtl.products.powers import LARGEST_POWER, power, series_of
from plainqtl.stats.bayes_factor import exponent_coefficients


@numba.njit
def all_powers(by_step, products, out):
    piece = simd.piece(products)
    for step in range(len(out)):
        for first in range(0, len(products), simd.count(piece)):
            lanes = power(by_step, step, simd.load_like(products, first, piece))
            simd.store(out[step], first, lanes)


@pytest.mark.parametrize("dof", [20, 158, 1498])
@pytest.mark.parametrize(("precision", "most"), [(np.float32, 2e-4), (np.int16, 0.007)])
def test_the_power_of_every_product_is_within_its_bound(dof, precision, most):
    products = np.maximum(np.arange(-(2**15), 2**15), 1 - 2**15)
    rates = np.append(0, np.geomspace(1e-12, 1e-4, 40))
    coefficients = exponent_coefficients(dof)
    is_narrow = precision is np.int16
    laid_out = np.empty(len(products), precision)
    laid_out[instructions.narrow_lanes(len(products)) if is_narrow else slice(None)] = products
    found = np.empty((len(rates), len(products)), np.float32)
    all_powers(series_of(rates, coefficients, precision), laid_out, found)

    exponents = np.polyval([*coefficients[::-1], 0], np.outer(rates, products**2))
    errors = np.log(found) - np.log(2) * np.minimum(exponents, LARGEST_POWER)
    likely = exponents < 30  # |z| up to 6.4
    assert np.abs(errors[likely]).max() < most
    assert abs(errors[likely].mean()) < most / 6
    assert np.abs(errors[exponents < 0.9 * LARGEST_POWER]).max() < 2 * most
    assert found[~likely].min() > 0.99 * 2**30 and found.max() < 1.01 * 2**LARGEST_POWER
