import numpy as np
import pytest

from plainqtl.stats.spectrum import count_fallen, noise_spectrum


def _noise(dimensions, rows, rng):
    values = rng.standard_normal((rows, dimensions))
    return np.linalg.eigvalsh(values.T @ values) / rows


def test_the_expected_spectrum_is_that_of_random_matrices():
    rng = np.random.default_rng(0)
    mean = np.mean([_noise(60, 200, rng) for _ in range(50)], axis=0)
    np.testing.assert_allclose(noise_spectrum(60, 200), mean, rtol=0.05)


@pytest.mark.parametrize("shape", [(10, 10), (10, 500), (40, 40), (40, 43), (40, 400)])
def test_noise_has_no_fall_even_when_nearly_square(shape):
    rng = np.random.default_rng(1)
    assert not any(count_fallen(_noise(*shape, rng), shape[1]) for _ in range(200))


@pytest.mark.parametrize(
    ("scales", "expected"),
    [
        ([0] * 1, 1),
        ([0] * 90, 90),
        ([0.03] * 70, 70),
        ([0] * 5 + [0.1] * 5, 10),  # the higher of two cliffs
        (np.geomspace(0.05, 0.83, 16), 16),  # a slope, with no step above 1.25
        ([0.001] * 90, 0),  # ten strong factors
        ([0.3] * 70, 0),
    ],
)
def test_cliffs_and_slopes_are_counted(scales, expected):
    spectrum = _noise(100, 5000, np.random.default_rng(2))
    spectrum[: len(scales)] *= scales
    assert count_fallen(spectrum, 5000) == expected
