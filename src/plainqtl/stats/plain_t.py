"""Tails of the plain-t distribution: T = t/√ν for Student's t with ν degrees of freedom.

tail(T², ν) = I_x(ν/2, 1/2) with x = 1/(1 + T²) is the two-sided p-value.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from plainqtl.runtime.jit import kernel

_TABLE_END = 8.0  # in |t|
_STEPS_PER_UNIT = 1024
_MOST_TERMS = 10_000  # of the continued fraction
_TOLERANCE = 1e-14


def tail(t2: ArrayLike, dof: ArrayLike) -> np.ndarray:
    return 2 * special.stdtr(dof, -np.sqrt(np.multiply(t2, dof)))


def inverse_tail(p: ArrayLike, dof: ArrayLike) -> np.ndarray:
    """The T² whose tail is `p`."""
    x = special.betaincinv(np.divide(dof, 2), 0.5, p)
    with np.errstate(divide="ignore", over="ignore"):
        return special.betainccinv(0.5, np.divide(dof, 2), p) / x


@kernel
def log_beta_half(dof: float) -> float:
    """ln B(1/2, ν/2)."""
    return math.lgamma(0.5) + math.lgamma(dof / 2) - math.lgamma(dof / 2 + 0.5)


@kernel
def _fractions(a: float, b: float, x: np.ndarray) -> np.ndarray:
    """The continued fraction of I_x(a, b) (DLMF 8.17.22), by its three-term recurrence.

    All x take each step together, which is many times quicker. One that has settled stays as it is.
    """
    above = np.zeros(len(x))
    below = np.ones(len(x))
    values = np.ones(len(x))
    changes = np.ones(len(x))
    for m in range(_MOST_TERMS):
        odd = -(a + m) * (a + b + m) / ((a + 2 * m) * (a + 2 * m + 1))
        even = (m + 1) * (b - m - 1) / ((a + 2 * m + 1) * (a + 2 * m + 2))
        unsettled = 0
        for i in range(len(x)):
            previous = values[i]
            numerator = previous + odd * x[i] * above[i]
            denominator = 1 + odd * x[i] * below[i]
            scale = 1 / (denominator + even * x[i])
            goes_on = changes[i] > _TOLERANCE * abs(previous)
            value = (numerator + even * x[i] * previous) * scale if goes_on else previous
            above[i] = numerator * scale
            below[i] = denominator * scale
            values[i] = value
            changes[i] = abs(value - previous)
            unsettled += goes_on
        if not unsettled:
            break
    return values


@kernel
def log_tails(t2: np.ndarray, dof: float) -> tuple[np.ndarray, np.ndarray]:
    """ln tail and ln(1 − tail) of each, both accurate where they are tiny."""
    t2 = np.maximum(t2, 0.0)
    a = dof / 2
    log_beta = log_beta_half(dof)
    is_far = t2 * (a + 1) > 3
    far, near = t2[is_far], t2[~is_far]
    of_far = _fractions(a, 0.5, 1 / (1 + far))
    of_near = _fractions(0.5, a, near / (1 + near))
    above, below = np.empty(len(t2)), np.empty(len(t2))
    far_count = 0
    for i in range(len(t2)):
        fraction = of_far[far_count] / a if is_far[i] else 2 * of_near[i - far_count]
        own = math.log(math.sqrt(t2[i]) * fraction) - (a + 0.5) * math.log1p(t2[i]) - log_beta
        other = math.log1p(-math.exp(own))
        above[i], below[i] = (own, other) if is_far[i] else (other, own)
        far_count += is_far[i]
    return above, below


def neg_log10_tail(t2: float, dof: float) -> float:
    """Finite where the p-value itself underflows."""
    (log_tail,), _ = log_tails(np.array([t2], float), float(dof))
    return abs(float(log_tail)) / math.log(10)


def many_tails(t2: np.ndarray, dof: int) -> np.ndarray:
    """`tail` for millions of statistics of one ν, within 1e-10 relative, at a few ns each."""
    return _look_up(t2, float(dof), _table(dof))


@lru_cache(maxsize=8)
def _table(dof: int) -> np.ndarray:
    """[steps, 4] cubic pieces of the tail in |t|, matching its value and slope at both ends."""
    t = np.arange(_TABLE_END * _STEPS_PER_UNIT + 1) / _STEPS_PER_UNIT
    value = 2 * special.stdtr(dof, -t)
    density = np.exp(-(dof + 1) / 2 * np.log1p(t * t / dof) - special.betaln(0.5, dof / 2))
    slope = -2 * density / math.sqrt(dof) / _STEPS_PER_UNIT
    rise = np.diff(value)
    left, right = slope[:-1], slope[1:]
    quadratic = 3 * rise - 2 * left - right
    cubic = left + right - 2 * rise
    return np.column_stack([value[:-1], left, quadratic, cubic])


@kernel
def _look_up(t2: np.ndarray, dof: float, table: np.ndarray) -> np.ndarray:
    """Tails from the table's pieces, and by the continued fraction beyond its end."""
    out = np.sqrt(t2 * dof) * _STEPS_PER_UNIT
    beyond = np.empty(len(t2), np.int64)
    count = 0
    for i in range(len(out)):
        if out[i] < len(table):
            step = np.uint32(out[i])
            z = out[i] - step
            constant = table[step, 0]
            linear = table[step, 1]
            quadratic = table[step, 2]
            cubic = table[step, 3]
            out[i] = constant + z * (linear + z * (quadratic + z * cubic))
        else:
            beyond[count] = i
            count += 1
    far, _ = log_tails(t2[beyond[:count]].astype(np.float64), dof)
    for i in range(count):
        out[beyond[i]] = math.exp(far[i])
    return out


def neg_log10_tails(t2: np.ndarray, dof: int) -> np.ndarray:
    """Of many; finite where the p-value underflows."""
    p = many_tails(t2, dof)
    vanishing = p < 1e-300
    out = -np.log10(np.where(vanishing, 1, p))
    out[vanishing] = [neg_log10_tail(value, dof) for value in t2[vanishing]]
    return out
