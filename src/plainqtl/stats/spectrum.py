"""How many of a spectrum's lowest eigenvalues have fallen away from the rest.

The eigenvalues of a sample covariance lie close together at the bottom, where noise sets them. So
each step between neighbours, on the log scale, has an allowance. A *fall* is the run of steps that
exceeds its allowances by the most: one cliff, or a slope of several steps.
"""

import numpy as np

_NOTHING = 1e-7  # of the mean eigenvalue: what rounding leaves of a direction that is gone
_ALLOWED_STEPS = 1.5  # times what is usual at that place
_LEAST_FALL = np.log(1.3)
_NO_FURTHER = 0.08  # so little more fall does not extend the run: the edge of noise has as much
_CHANCE_FALL = 4.0  # divided by the dimensions: in few of them, the steps are uneven
_SQUARE_FALL = 30.0  # divided by the spare rows: with none, the lowest values can be anything
# Strong factors stand on a cliff too, so one with more below it must be higher. For each greatest
# share of the dimensions that may lie below, the least ratio:
_HIGH_CLIFFS = ((0.8, 8.0), (1.0, 1e4))
_GRID = 64  # points for each eigenvalue, to integrate the density


def count_fallen(spectrum: np.ndarray, rows: int) -> int:
    """`spectrum` is that of Σ yy′ over `rows` vectors, which are no fewer than its values."""
    n = len(spectrum)
    floor = _NOTHING * spectrum.mean()
    rising = np.maximum(np.sort(spectrum), floor)
    steps = np.diff(np.log(rising))
    if not steps.any():
        return 0

    # How far the spectrum has climbed beyond its allowances, up to each value.
    usual = np.median(steps[steps > 0]) + np.diff(np.log(noise_spectrum(n, rows)))
    climbed = np.concatenate([[0], np.cumsum(steps - _ALLOWED_STEPS * usual)])

    # The greatest fall that ends at each value, less what chance gives where it starts.
    below = np.arange(n)
    by_chance = _CHANCE_FALL / n + _SQUARE_FALL / (rows - n + below + 1)  # by where a run starts
    falls = climbed - np.minimum.accumulate(climbed + by_chance)  # by the number of values below

    # A fall must lie in the lower half, unless it is one high cliff.
    last = n // 2
    for share, ratio in _HIGH_CLIFFS:
        high = (steps > np.log(ratio) + by_chance[:-1]) & (below[1:] <= share * n)
        last = max(last, below[1:][high].max(initial=0))
    falls[falls < _LEAST_FALL] = 0
    falls = falls[: last + 1]
    return int(np.argmax(falls >= falls.max() - _NO_FURTHER))


def noise_spectrum(dimensions: int, rows: int) -> np.ndarray:
    """The rising eigenvalues to expect of pure noise: quantiles of the Marchenko–Pastur law.

    With γ = dimensions / rows and λ = 1 + γ − 2√γ cos θ, the density of θ is as sin²θ / λ.
    """
    ratio = dimensions / rows
    points = _GRID * dimensions
    angles = np.pi * (np.arange(points) + 0.5) / points
    values = 1 + ratio - 2 * np.sqrt(ratio) * np.cos(angles)
    mass = np.cumsum(np.sin(angles) ** 2 / values)
    return np.interp((np.arange(dimensions) + 0.5) / dimensions, mass / mass[-1], values)
