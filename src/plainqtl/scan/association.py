"""The plain-t test of every variant in a gene's window, optionally given some of them.

    slope = x′u / x′Λx        r² = (x′u)² / (x′Λx · y′u)        T² = r² / (1 − r²) / κ
    slope_se² = κ (1 − r²) y′u / (ν x′Λx)

x′u is float64 throughout. x′Λx comes from a float32 root, good to about 1e-7. Where that could
matter (near-ties for the lead, r² near 1) the variants are worked out again in float64.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from plainqtl.products.operands import WIDTH, Vectors
from plainqtl.products.precision import Precision
from plainqtl.runtime.jit import kernel
from plainqtl.runtime.pool import spans
from plainqtl.scan.block import ScanBlock
from plainqtl.scan.targets import Target
from plainqtl.scan.window import TIE, Place, WindowVariants, dosages_at

COLLINEAR = 1e-4  # the share of x′Λx that must remain once other terms are in the model
EXHAUSTED = 1e-9  # the share of y′u that must remain
_CELLS_AT_ONCE = 1 << 21  # of the targets' vectors
_NEAR_TIE = 1e-4
_DELICATE_ABOVE = 9.0  # r² / (1 − r²)


class Sums(NamedTuple):
    """Over some variants, for one gene."""

    products: np.ndarray  # x′u
    forms: np.ndarray  # x′Λx


def windows_by_precision(block: ScanBlock, targets: Sequence[Target]) -> dict[Precision, list[int]]:
    sharers: dict[Precision, list[int]] = {}
    for window in block.rows:
        sharers.setdefault(targets[window].shared, []).append(window)
    return sharers


def block_sums(block: ScanBlock, targets: Sequence[Target]) -> dict[int, Sums]:
    """For each window that touches the block. They are worked out once, for all scanners."""
    if block_sums not in block.memory:
        block.memory[block_sums] = _work_out_sums(block, targets)
    return block.memory[block_sums]


def _work_out_sums(block: ScanBlock, targets: Sequence[Target]) -> dict[int, Sums]:
    vectors = [[targets[w].adjusted, *targets[w].extras] for w in block.rows]
    all_vectors = [vector for own in vectors for vector in own]
    at_once = max(WIDTH, _CELLS_AT_ONCE // len(all_vectors[0]) // WIDTH * WIDTH)
    batches = (Vectors(np.array(all_vectors[part])) for part in spans(len(all_vectors), at_once))
    products = np.hstack([block.products.linear(batch, block.everything) for batch in batches])
    sharers = windows_by_precision(block, targets)
    forms = block.shared_forms(
        [(precision.form(), windows) for precision, windows in sharers.items()], block.plain
    )
    sums = {}
    first = 0
    for (window, rows), own in zip(block.rows.items(), vectors, strict=True):
        form = forms[window]
        if len(own) > 1:
            along_extras = products[rows, first + 1 : first + len(own)]
            form = form + np.square(along_extras).sum(axis=1)
        sums[window] = Sums(products[rows, first].copy(), form)
        first += len(own)
    return sums


@dataclass(frozen=True)
class Tests:
    """Each variant of a window. Slopes are of ALT, in units of the gene's standard deviation."""

    slope: np.ndarray
    slope_se: np.ndarray
    t2: np.ndarray
    dof: int


class _Model(NamedTuple):
    """All that the tests need of a gene, under Λ or under Λ given some variants."""

    sums: Sums
    total: float  # y′u
    kappa: float


class Association:
    """`index` is the window's. A scanner calls `block_sums` in `on_block`, which is in parallel."""

    def __init__(self, window: WindowVariants, targets: Sequence[Target], index: int) -> None:
        self.window = window
        self.target = targets[index]
        parts = [block_sums(stretch.block, targets)[index] for stretch in window.stretches]
        self.sums = Sums(
            np.concatenate([part.products for part in parts]),
            np.concatenate([part.forms for part in parts]),
        )
        self._weighted: dict[Place, np.ndarray] = {}  # Λx of the variants that have been given
        self._crosses: dict[Place, np.ndarray] = {}  # and its product with every variant

    def test(self) -> Tests:
        return self._tests(_Model(self.sums, self.target.total, self.target.kappa), ())

    def test_given(self, given: Sequence[Place]) -> Tests | None:
        """With these variants, of any window, as covariates; None if they leave nothing to test."""
        model = self._conditioned(given)
        no_freedom = self.target.dimensions - 1 - len(given) < 1
        no_variance = model.total < EXHAUSTED * self.target.total
        if no_freedom or no_variance or np.isinf(model.sums.forms).all():
            return None
        return self._tests(model, given)

    def _tests(self, model: _Model, given: Sequence[Place]) -> Tests:
        products, forms = model.sums
        dof = self.target.dimensions - 1 - len(given)
        slope, variance, odds = _statistics(products, forms, model.total)
        largest = odds.max()
        close = np.flatnonzero(odds >= min(largest * (1 - _NEAR_TIE), _DELICATE_ABOVE))
        close = close[np.isfinite(forms[close])]
        if largest > _DELICATE_ABOVE or odds[close].min() < largest:
            both_sums = products[close] + 1j * forms[close]  # equal for copies of a variant
            _, first, copies = np.unique(both_sums, return_index=True, return_inverse=True)
            exact = self._exactly(close[first], given)
            slope[close], variance[close], odds[close] = (part[copies] for part in exact)
            tied = close[odds[close] >= odds[close].max() * (1 - TIE)]
            odds[tied] = odds[tied].max()
        slope *= self.window.signs
        variance *= model.kappa / dof
        odds /= model.kappa
        return Tests(slope, np.sqrt(variance, out=variance), odds, dof)

    def _conditioned(self, given: Sequence[Place]) -> _Model:
        """Λ ← Λ − ΛX(X′ΛX)⁻¹X′Λ. A variant that X explains gets an infinite x′Λx."""
        target = self.target
        for variant in set(given) - self._weighted.keys():
            weighted = target.times(dosages_at([variant]))
            self._weighted[variant] = weighted[0]
            self._crosses[variant] = self.window.linear(weighted)[:, 0]
        weighted = np.array([self._weighted[variant] for variant in given])
        crosses = np.array([self._crosses[variant] for variant in given])
        lower = np.linalg.cholesky(weighted @ dosages_at(given).T)
        weighted = np.linalg.solve(lower, weighted)
        crosses = np.linalg.solve(lower, crosses)
        effects = weighted @ target.residual

        products = self.sums.products - effects @ crosses
        forms = self.sums.forms - np.square(crosses).sum(axis=0)
        forms[forms < COLLINEAR * self.sums.forms] = np.inf
        total = target.total - float(effects @ effects)
        kappa = target.kappa_given(weighted, target.excess, target.excess_trace)
        return _Model(Sums(products, forms), total, kappa)

    def _exactly(self, variants: np.ndarray, given: Sequence[Place]) -> tuple[np.ndarray, ...]:
        """`_statistics` from the residuals themselves, in which nothing cancels."""
        places = [*given, *map(self.window.locate, variants)]
        rows = np.vstack([self.target.residual, dosages_at(places)])
        y, known, x = np.split(self.target.whiten(rows), [1, 1 + len(given)])
        if given:
            known = np.linalg.qr(known.T)[0]
            y = y - y @ known @ known.T
            x = x - x @ known @ known.T
        forms = np.square(x).sum(axis=1)
        slope = (x @ y[0]) / forms
        left = np.maximum(np.square(y - slope[:, None] * x).sum(axis=1), 1e-30 * np.vdot(y, y))
        return slope, left / forms, slope**2 * forms / left


@kernel
def _statistics(products: np.ndarray, forms: np.ndarray, total: float) -> np.ndarray:
    """The slope, (1 − r²) y′u / x′Λx, and r² / (1 − r²)."""
    out = np.empty((3, len(products)))
    for i in range(len(products)):
        slope = products[i] / forms[i]
        left = max(total - slope * products[i], 1e-15 * total)
        out[0, i] = slope
        out[1, i] = left / forms[i]
        out[2, i] = slope * products[i] / left
    return out
