"""From a window's null maxima of T² to a gene-level p-value.

Every fit needs means of smooth functions of the maxima, for many trial degrees of freedom d. The
sorted maxima are therefore cut into narrow runs, and each run is replaced by the two weighted
points that share its first three moments. About fifty points then stand in for ten thousand.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from plainqtl.runtime.jit import kernel, summing_kernel
from plainqtl.stats.plain_t import inverse_tail, log_beta_half, log_tails, tail

EXACT_MAXIMA = 256
HELD_OUT_LEVELS = (1.0, 0.5, 0.2, 0.1, 0.05, 0.02, 0.01, 0.005, 0.002, 0.001)
_QUANTILE_SPACING = 0.0019
_RUN_RATIO = 1.06
_LOG_DOF_RANGE = (0.0, 10.0)
_LOG_DOF_HEADROOM = 2.0  # above ln ν, for cohorts so large that the range would cut d short
_LOG_SHAPE_SD = 0.3  # of the prior on the first shape, in the `free` fit
_LOG_SHAPE_RANGE = (-0.7, 1.4)
_FEWEST_TESTS_FOR_SHAPE = 3.0  # independent ones
_HALVINGS = 24


@dataclass(frozen=True)
class NullFit:
    """tail(T², true_df) of a window's best null variant follows Beta(shape1, shape2)."""

    n_null: int
    maxima: np.ndarray  # the order statistics at kept_ranks(n_null), largest first
    true_df: float = math.nan
    beta_shape1: float = math.nan
    beta_shape2: float = math.nan

    @property
    def status(self) -> str:
        return "failed" if math.isnan(self.true_df) else "ok"

    def pval_true_df(self, t2: float) -> float:
        return float(tail(t2, self.true_df))

    def pval_perm(self, t2: float) -> float:
        """Exact among the largest maxima, and within 0.002 elsewhere."""
        ranks = kept_ranks(self.n_null)
        # The maxima are float32: one that equals t2 up to that rounding is "at least as large".
        reached = int(np.count_nonzero(self.maxima >= t2 * (1 - 1e-6)))
        count = ranks[reached - 1] + 1 if reached else 0
        if 0 < reached < len(ranks):
            above, below = float(self.maxima[reached - 1]), float(self.maxima[reached])
            unseen = ranks[reached] - count
            count += round(unseen * max(0.0, above - t2) / (above - below))
        return (1 + int(count)) / (1 + self.n_null)

    def pval_beta(self, t2: float) -> float:
        if self.status == "failed":
            return self.pval_perm(t2)
        return float(self.pvals_beta(t2))

    def pvals_beta(self, t2: ArrayLike) -> np.ndarray:
        """Of a fit that has not failed."""
        return special.betainc(self.beta_shape1, self.beta_shape2, tail(t2, self.true_df))

    def many_pvals_beta(self, t2: np.ndarray) -> np.ndarray:
        """The same to 12 digits, but quicker."""
        if self.beta_shape1 != 1:
            return self.pvals_beta(t2)
        _, log_bodies = log_tails(np.ascontiguousarray(t2, float), self.true_df)
        return -np.expm1(self.beta_shape2 * log_bodies)

    def threshold(self, cut: float) -> float:
        """The T² at which `pval_beta` reaches `cut`."""
        if self.status == "ok":
            p = special.betaincinv(self.beta_shape1, self.beta_shape2, cut)
            return float(inverse_tail(p, self.true_df))
        allowed = math.floor(cut * (1 + self.n_null) * (1 + 1e-12)) - 1
        if allowed < 0:
            return math.inf
        return float(np.interp(allowed, kept_ranks(self.n_null), self.maxima))


@lru_cache(maxsize=64)
def kept_ranks(n_null: int) -> np.ndarray:
    """Ranks from 0 = largest. Stored null files depend on this rule."""
    step = max(1, int(_QUANTILE_SPACING * n_null))
    head = np.arange(min(EXACT_MAXIMA, n_null - 1))
    ranks = np.concatenate([head, np.arange(len(head), n_null - 1, step), [n_null - 1]])
    ranks.flags.writeable = False
    return ranks


def fit_null(maxima: np.ndarray, dof: float, method: str) -> NullFit:
    """Fit `maxima` of T² by the rule `joint`, `free` or `fastqtl`, searching outwards from `dof`.

    `free` is `joint` with the first shape fitted too, under a prior that holds it near 1. It suits
    maxima whose tail is lighter than that of the largest of some t values.
    """
    ordered = np.sort(maxima)
    kept = ordered[::-1][kept_ranks(len(ordered))].astype(np.float32, copy=False)
    failed = NullFit(len(ordered), kept)
    if not ordered[0] * (1 + 1e-4) < ordered[-1] < np.inf:
        return failed
    freedom = len(ordered) * _LOG_SHAPE_SD**2 if method == "free" else 0.0
    true_df, bracketed, freedom, (mean, _, log_tail, log_body) = _fit_dof(
        ordered, ordered[-1] * 1e-12, math.log(dof), method != "fastqtl", freedom
    )
    if freedom:
        shapes = _free_shapes(log_tail, log_body, freedom)[:2]
    elif method != "fastqtl":
        shapes = (1.0, -1 / log_body if log_body else math.inf)
    elif bracketed:
        shapes = _beta_likelihood_shapes(log_tail, log_body, (1.0, 1 / mean - 1))
    else:
        return failed
    if not all(0 < value < math.inf for value in (true_df, *shapes)):
        return failed
    return NullFit(len(ordered), kept, true_df, *shapes)


def held_out_counts(maxima: np.ndarray, dof: float, method: str) -> np.ndarray | None:
    """Fit half of the maxima, and count the others whose p-value is at most each level."""
    fit = fit_null(maxima[::2], dof, method)
    if fit.status == "failed":
        return None
    p = special.betaincinv(fit.beta_shape1, fit.beta_shape2, HELD_OUT_LEVELS)
    return np.count_nonzero(maxima[1::2] >= inverse_tail(p, fit.true_df)[:, None], axis=1)


@kernel
def _fit_dof(
    ordered: np.ndarray, least: float, start: float, joint: bool, freedom: float
) -> tuple[float, bool, float, tuple[float, float, float, float]]:
    """d, whether it is within its bounds, the `freedom` used, and the `_tail_moments` there."""
    # Rounding can leave an exact zero, where the log-likelihood has a pole.
    points, weights = _compress(np.maximum(ordered, least))
    log_dof, bracketed = _solve(points, weights, start, joint, 0.0)
    if freedom:
        log_body = _tail_moments(points, weights, math.exp(log_dof))[3]
        if -1 < log_body * _FEWEST_TESTS_FOR_SHAPE < 0:
            log_dof, bracketed = _solve(points, weights, log_dof, joint, freedom)
        else:
            freedom = 0.0
    true_df = math.exp(log_dof)
    return true_df, bracketed, freedom, _tail_moments(points, weights, true_df)


@summing_kernel
def _compress(ordered: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Two-point Gauss rules, in √T², for runs of the ascending T² values."""
    roots = np.sqrt(ordered.astype(np.float64))
    points = np.empty(2 * len(roots))
    weights = np.empty(2 * len(roots))
    start = used = 0
    while start < len(roots):
        stop = max(start + 1, np.searchsorted(ordered, ordered[start] * _RUN_RATIO))
        run = roots[start:stop]
        mean = second = third = 0.0
        for i in range(len(run)):
            mean += run[i]
        mean /= len(run)
        for i in range(len(run)):
            second += (run[i] - mean) ** 2
            third += (run[i] - mean) ** 3
        share = len(run) / len(roots)
        if second > (1e-9 * mean) ** 2:
            shift = third / second / 2
            reach = math.sqrt(shift * shift + second / len(run))
            for side in (-1.0, 1.0):
                points[used] = (mean + shift + side * reach) ** 2
                weights[used] = share * (1 - side * shift / reach) / 2
                used += 1
        else:
            points[used], weights[used] = mean * mean, share
            used += 1
        start = stop
    return points[:used], weights[:used]


@kernel
def _tail_moments(
    points: np.ndarray, weights: np.ndarray, dof: float
) -> tuple[float, float, float, float]:
    """Means of p, p², ln p and ln(1 − p), where p = tail(T², dof)."""
    above, below = log_tails(points, dof)
    first = second = log_tail = log_body = 0.0
    for i in range(len(points)):
        p = math.exp(above[i])
        first += weights[i] * p
        second += weights[i] * p * p
        log_tail += weights[i] * above[i]
        log_body += weights[i] * below[i]
    return first, second, log_tail, log_body


@kernel
def _at_shape(
    log_shape: float, log_tail: float, log_body: float, freedom: float
) -> tuple[float, float, float]:
    """Both Beta shapes, given ln of the first, and their mean log-likelihood with the prior.

    The second shape b is exact where the first is 1, and otherwise good to about 1 / b.
    """
    first = math.exp(log_shape)
    second = max(-first / log_body - (first - 1) / 2, 1e-3)
    log_beta = math.lgamma(first) + math.lgamma(second) - math.lgamma(first + second)
    likelihood = (first - 1) * log_tail + (second - 1) * log_body - log_beta
    return first, second, likelihood - log_shape**2 / (2 * freedom)


@kernel
def _free_shapes(log_tail: float, log_body: float, freedom: float) -> tuple[float, float, float]:
    """`_at_shape` at its best. `freedom` is the prior's variance times the number of maxima."""
    low, high = _LOG_SHAPE_RANGE
    step = 1e-3
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        above = _at_shape(middle + step, log_tail, log_body, freedom)[2]
        if above > _at_shape(middle - step, log_tail, log_body, freedom)[2]:
            low = middle
        else:
            high = middle
    return _at_shape((low + high) / 2, log_tail, log_body, freedom)


@kernel
def _joint_likelihood(
    points: np.ndarray, weights: np.ndarray, log_dof: float, freedom: float
) -> float:
    """Mean log-likelihood of "the largest of m plain-t values", at the best m for this d.

    With any `freedom`, it is at the best of both Beta shapes instead.
    """
    dof = math.exp(log_dof)
    _, _, log_tail, log_body = _tail_moments(points, weights, dof)
    log_body = min(log_body, -1e-300)
    spread = np.sum(weights * np.log1p(points))
    if freedom:
        of_shapes = _free_shapes(log_tail, log_body, freedom)[2]
    else:
        of_shapes = -math.log(-log_body) - log_body
    return of_shapes - log_beta_half(dof) - (dof + 1) / 2 * spread


@kernel
def _equation(
    points: np.ndarray, weights: np.ndarray, log_dof: float, joint: bool, freedom: float
) -> float:
    """Falls through zero at the fitted ln d: the likelihood's slope, or ln of the first shape."""
    if joint:
        step = 2e-4
        higher = _joint_likelihood(points, weights, log_dof + step, freedom)
        return (higher - _joint_likelihood(points, weights, log_dof - step, freedom)) / (2 * step)
    mean, second, _, _ = _tail_moments(points, weights, math.exp(log_dof))
    shape = mean * (mean * (1 - mean) / (second - mean * mean) - 1)
    return math.log(shape) if shape > 0 else -700.0


@kernel
def _solve(
    points: np.ndarray, weights: np.ndarray, start: float, joint: bool, freedom: float
) -> tuple[float, bool]:
    """The root of `_equation` by the Illinois rule; or the bound reached, and False."""
    lowest = _LOG_DOF_RANGE[0]
    highest = max(_LOG_DOF_RANGE[1], start + _LOG_DOF_HEADROOM)
    near = min(max(start, lowest), highest)
    at_near = _equation(points, weights, near, joint, freedom)
    stride = 0.2 if at_near > 0 else -0.2
    while True:
        far = min(max(near + stride, lowest), highest)
        at_far = _equation(points, weights, far, joint, freedom)
        if at_near * at_far <= 0:
            break
        if not lowest < far < highest:
            return far, False
        near, at_near, stride = far, at_far, 2 * stride
    for _ in range(200):
        if abs(at_far) < 1e-8 or abs(far - near) < 1e-9:
            break
        guess = far - at_far * (far - near) / (at_far - at_near)
        at_guess = _equation(points, weights, guess, joint, freedom)
        if at_guess * at_far < 0:
            near, at_near = far, at_far
        else:
            at_near /= 2
        far, at_far = guess, at_guess
    return far, True


def _beta_likelihood_shapes(
    log_tail: float, log_body: float, start: tuple[float, float]
) -> tuple[float, float]:
    """Maximum-likelihood Beta shapes from the means of ln p and ln(1 − p), by Newton's method."""
    shapes = np.array(start)
    observed = np.array([log_tail, log_body])
    for _ in range(100):
        gradient = observed - special.digamma(shapes) + special.digamma(shapes.sum())
        curvature = np.diag(special.zeta(2, shapes)) - special.zeta(2, shapes.sum())
        if not np.linalg.det(curvature) > 0:
            break
        step = np.linalg.solve(curvature, gradient) / shapes
        shapes = shapes * (1 + step / max(1.0, 2 * np.abs(step).max()))
        if np.abs(step).max() < 1e-7:
            return float(shapes[0]), float(shapes[1])
    return math.nan, math.nan
