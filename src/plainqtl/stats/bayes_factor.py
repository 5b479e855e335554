"""The evidence that one variant has an effect, given a normal prior on its size.

    B = √(1 − s) · (1 − sρ)^(−ν/2)        s = Wm / (1 + Wm)        ρ = T² / (1 + T²)

W is the prior variance of the effect per allele, in units of the gene's residual variance. m is the
variant's sum of squares, so a rare variant has a small s and counts for less.
"""

import math

import numpy as np

EFFECT_VARIANCE = 0.1  # W

# −ln(1 − x) as a polynomial without a constant: within 0.1% up to x = 0.5, which no null passes.
_LOG_SERIES = np.array([1.0, 0.5, 0.2983, 0.4732])


def shrinkage(sums_of_squares: np.ndarray) -> np.ndarray:
    """s."""
    signal = EFFECT_VARIANCE * sums_of_squares
    return signal / (1 + signal)


def log_bayes_factors(t2: np.ndarray, s: np.ndarray, dof: int) -> np.ndarray:
    unexplained = (1 + (1 - s) * t2) / (1 + t2)  # 1 − sρ, in which nothing cancels
    return 0.5 * (np.log(1 - s) - dof * np.log(unexplained))


def exponent_coefficients(dof: int) -> np.ndarray:
    """c, such that B ≈ √(1 − s) · 2^(c₁x + c₂x² + c₃x³ + c₄x⁴), where x = sρ."""
    return _LOG_SERIES * (dof / 2 / math.log(2))
