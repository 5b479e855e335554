"""The best interaction statistic of a window, for each of a gene's null samples f + r.

A variant's *share* is what w⊥ explains of the variance that x leaves, where w⊥ = w − bx is the part
of w that is orthogonal to x. Its root is about an *intercept* from f, plus a multiple of w⊥′r.

The first null samples are worked out exactly, which takes x′r and w′r. So are all of them if the
cohort is small, the main effect is huge, or z tracks the genotypes. Otherwise b is near 0, and the
others take two shortcuts:

- w′r stands in for w⊥′r, scaled for each variant to the variance that w⊥′r had in the first ones.
- The intercept is nearly linear in x, so it can be added to the null samples themselves. A share is
  then the scaled square of one product, whose largest the kernels find without storing any. Each
  variant's scale makes up for what that gets wrong of its intercept, unless it is much.
"""

from collections.abc import Sequence

import numpy as np

from plainqtl.analyses.interaction import kernels
from plainqtl.analyses.interaction.diagonal import Diagonal
from plainqtl.analyses.interaction.null import MainEffectFit, NullResiduals
from plainqtl.analyses.interaction.sums import Interacting
from plainqtl.products.operands import Vectors
from plainqtl.products.reducers import Largest
from plainqtl.runtime.pool import spans

_EXACT_AT_ONCE = 63  # with f, and for both x and w, they fill 128 columns
_OTHERS_AT_ONCE = 1024
_MOST_OVERLAP = 0.05  # the window's mean squared correlation of w with x, for the shortcuts
_FEWEST_DIMENSIONS = 400  # likewise
_MOST_EXPLAINED = 0.5  # likewise, by the main effect
_MOST_ERROR = 0.5  # of an intercept, in standard deviations, that a scale may make up for
_ROUNDING = 1e-4  # a gene without noise equals its null samples, and must not beat them
_DECISIVE = 4.0  # standard deviations: about where a variant's tail decides a gene's p-value


def null_maxima(
    gene: MainEffectFit, residuals: NullResiduals, diagonal: Diagonal, parts: Sequence[Interacting]
) -> np.ndarray:
    """Each null sample's best κT². `parts` are the window's tested variants."""
    effect = gene.effect
    shares = np.zeros(len(residuals), np.float32)
    first, *others = spans(len(shares), _EXACT_AT_ONCE)

    def raise_exactly(nulls: slice) -> list[np.ndarray]:
        of_x = np.vstack([residuals.rows(nulls, 1.0, 0.0), effect], dtype=np.float32)
        vectors = Vectors(np.vstack([of_x, of_x * diagonal.z.astype(np.float32)]))
        return [_raise_exactly(part, vectors, diagonal.centre, shares[nulls]) for part in parts]

    lines = raise_exactly(first)
    is_small = residuals.dimensions < _FEWEST_DIMENSIONS
    if is_small or gene.explained > _MOST_EXPLAINED or _overlap(parts) > _MOST_OVERLAP:
        for nulls in others:
            raise_exactly(nulls)
    else:
        slope = _common_slope(np.hstack(lines))
        for start in range(first.stop, len(shares), _OTHERS_AT_ONCE):
            nulls = slice(start, start + _OTHERS_AT_ONCE)
            vectors = Vectors(residuals.rows(nulls, diagonal.z, effect * (diagonal.z - slope)))
            for part, own in zip(parts, lines, strict=True):
                _raise_by_w(part, own, slope, vectors, shares[nulls])
    spill = diagonal.spill * (1 - gene.explained) ** 2  # only the noise's part of a share spills
    shares *= (1 + _ROUNDING) / (1 + shares * (spill / 2))
    return shares / np.maximum(1 - shares, np.float32(kernels.LEAST_LEFT))


def _overlap(parts: Sequence[Interacting]) -> float:
    xx, xw, ww = np.hstack([part.under_diagonal for part in parts])
    return float(np.mean(xw**2 / (xx * ww)))


def _raise_exactly(
    part: Interacting, vectors: Vectors, centre: float, best: np.ndarray
) -> np.ndarray:
    """Returns the variants' lines. Here w is x∘(z − `centre`), as it is under D."""
    xx, xw, ww = part.forms
    forms = np.array([xx, xw - centre * xx, ww - centre * (2 * xw - centre * xx)])
    products = np.ascontiguousarray(part.products.linear(vectors, part.share.span))
    return kernels.raise_exactly(products, part.share.rows, forms, part.under_diagonal, best)


def _common_slope(lines: np.ndarray) -> float:
    """The b for which FACTOR·(w − bx)′f comes nearest to all the intercepts."""
    copies, intercepts, factors, _, x_effects, w_effects = lines
    along_x = factors * x_effects
    excess = factors * w_effects - intercepts
    return float((copies * along_x) @ excess / max((copies * along_x) @ along_x, 1e-300))


def _raise_by_w(
    part: Interacting, lines: np.ndarray, slope: float, vectors: Vectors, best: np.ndarray
) -> None:
    """The product of x with each of `vectors` is w′r + (w − `slope`·x)′f."""
    _, intercepts, factors, spreads, x_effects, w_effects = lines
    given = factors * (w_effects - slope * x_effects)
    errors = intercepts - given
    is_far = np.abs(errors) > _MOST_ERROR * spreads
    per_spread = np.divide(1, spreads, out=np.zeros_like(spreads), where=~is_far & (spreads > 0))
    wanting = _reach(intercepts * per_spread) - _reach(given * per_spread)
    scales = np.where(is_far, 0, factors * _DECISIVE / (_DECISIVE - wanting)) ** 2

    span = part.share.span
    everything = Largest(np.array([[span.start, span.stop]]))
    (largest,) = part.products.reduce(vectors, span, scales, [everything])
    np.maximum(best, largest[0], out=best)

    far = np.flatnonzero(is_far)
    if len(far):
        near_them = slice(far[0], far[-1] + 1)
        rows = slice(span.start + near_them.start, span.start + near_them.stop)
        products = part.products.linear(vectors, rows)[far - far[0]]
        kernels.raise_by_lines(products, errors[far], factors[far], best)


def _reach(offsets: np.ndarray) -> np.ndarray:
    """How much nearer an offset brings `_DECISIVE` to a standard normal value of either sign."""
    exponents = _DECISIVE * np.abs(offsets)
    return (exponents + np.log((1 + np.exp(-2 * exponents)) / 2)) / _DECISIVE  # ln cosh
