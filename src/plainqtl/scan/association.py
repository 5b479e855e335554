"""The plain-t test of every variant in a gene's window, optionally given some of them.

    slope = x′u / x′Λx        r² = (x′u)² / (x′Λx · y′u)        T² = r² / (1 − r²) / κ
    slope_se² = κ (1 − r²) y′u / (ν x′Λx)

x′u is float64 throughout. x′Λx comes from a float32 root, good to about 1e-7. Where that could
matter (near-ties for the lead, r² near 1) the variants are worked out again in float64.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa

from plainqtl.products.operands import Root, Vectors
from plainqtl.runtime.jit import kernel
from plainqtl.scan.sweep import ScanBlock, Stretch
from plainqtl.scan.targets import Target

_NEAR_TIE = 1e-4
TIE = 1e-9
_DELICATE_ABOVE = 9.0  # r² / (1 − r²)
COLLINEAR = 1e-4  # the share of x′Λx that must remain once other terms are in the model

Sums = dict[int, tuple[np.ndarray, np.ndarray]]  # x′u and x′Λx, by window


def hull(rows: Iterable[slice]) -> slice:
    starts, stops = zip(*((part.start, part.stop) for part in rows), strict=True)
    return slice(min(starts), max(stops))


def shared_forms(block: ScanBlock, roots: dict[int, Root]) -> dict[int, np.ndarray]:
    """‖Rx‖² over each window's rows, worked out once for the windows that share a root."""
    sharers: dict[Root, list[int]] = {}
    for window, root in roots.items():
        sharers.setdefault(root, []).append(window)
    out = {}
    for root, windows in sharers.items():
        span = hull(block.rows[window] for window in windows)
        forms = block.products.quadratic(root, span)
        for window in windows:
            rows = block.rows[window]
            out[window] = forms[rows.start - span.start : rows.stop - span.start]
    return out


def block_sums(block: ScanBlock, targets: Sequence[Target]) -> Sums:
    present = {window: targets[window] for window in block.rows}
    columns = [np.vstack([target.adjusted, target.extras]) for target in present.values()]
    products = block.products.linear(Vectors(np.concatenate(columns)), block.everything)
    forms = shared_forms(block, {w: t.root for w, t in present.items() if t.root is not None})
    sums, first = {}, 0
    for (window, target), own in zip(present.items(), columns, strict=True):
        rows = block.rows[window]
        form = block.unexplained[rows]
        if target.root is not None:
            form = forms[window] - target.leak * block.explained[rows]
        if len(target.extras):
            form = form + np.square(products[rows, first + 1 : first + len(own)]).sum(axis=1)
        sums[window] = products[rows, first].copy(), form
        first += len(own)
    return sums


class Window:
    """The variants of one gene's window, across the blocks that hold them."""

    def __init__(self, stretches: list[Stretch], tss: int) -> None:
        self.stretches, self.tss = stretches, tss
        self._tops = np.cumsum([0, *(s.rows.stop - s.rows.start for s in stretches)])

    def __len__(self) -> int:
        return int(self._tops[-1])

    @cached_property
    def signs(self) -> np.ndarray:
        return np.concatenate([s.block.signs[s.rows] for s in self.stretches])

    @cached_property
    def pos(self) -> np.ndarray:
        return np.concatenate([s.block.variants.pos[s.rows] for s in self.stretches])

    def _locate(self, variant: int) -> tuple[ScanBlock, int]:
        index = int(np.searchsorted(self._tops, variant, "right")) - 1
        stretch = self.stretches[index]
        return stretch.block, int(stretch.rows.start + variant - self._tops[index])

    def dosages(self, variants: Iterable[int]) -> np.ndarray:
        return np.array([block.variants.dosages[row] for block, row in map(self._locate, variants)])

    def describe(self, variant: int) -> pa.RecordBatch:
        block, row = self._locate(variant)
        return block.variants.table.slice(row, 1)

    def linear(self, rows: np.ndarray) -> np.ndarray:
        vectors = Vectors(rows)
        return np.concatenate([s.block.products.linear(vectors, s.rows) for s in self.stretches])

    def break_tie(self, tied: np.ndarray) -> int:
        """Nearest the TSS, then by position, REF and ALT."""
        if len(tied) > 1:
            distance = np.abs(self.pos[tied] - self.tss)
            tied = tied[distance == distance.min()]
            tied = tied[self.pos[tied] == self.pos[tied].min()]
        if len(tied) == 1:
            return int(tied[0])
        return int(
            min(tied, key=lambda v: [self.describe(v)[x][0].as_py() for x in ("ref", "alt")])
        )


@dataclass(frozen=True)
class Tests:
    """Slopes are of ALT, in units of the gene's standard deviation."""

    slope: np.ndarray
    slope_se: np.ndarray
    t2: np.ndarray
    dof: int
    lead: int


class Association:
    def __init__(self, window: Window, target: Target, index: int) -> None:
        self.window, self.target = window, target
        self._products, self._forms = (
            np.concatenate([stretch.notes[index][part] for stretch in window.stretches])
            for part in (0, 1)
        )
        self._crosses: dict[int, tuple[np.ndarray, np.ndarray]] = {}

    def test(self, given: Sequence[int] = ()) -> Tests | None:
        """With the variants `given` as covariates; None if they leave nothing to test."""
        products, forms, target = self._products, self._forms, self.target
        total, kappa, dof = target.total, target.kappa, target.dimensions - 1 - len(given)
        if given:
            products, forms, total, kappa = self._conditioned(given)
            if dof < 1 or total < 1e-9 * target.total or np.isinf(forms).all():
                return None
        slope, variance, odds = _statistics(products, forms, total)
        close = np.flatnonzero(odds >= min(odds.max() * (1 - _NEAR_TIE), _DELICATE_ABOVE))
        close = close[np.isfinite(forms[close])]
        if odds.max() > _DELICATE_ABOVE or odds[close].min() < odds.max():
            _, first, copies = np.unique(
                products[close] + 1j * forms[close], return_index=True, return_inverse=True
            )
            exact = self._exactly(close[first], given)
            slope[close], variance[close], odds[close] = (part[copies] for part in exact)
        tied = close[odds[close] >= odds[close].max() * (1 - TIE)]
        odds[tied] = odds[tied].max()
        error = np.sqrt(variance * (kappa / dof))
        return Tests(
            slope * self.window.signs, error, odds / kappa, dof, self.window.break_tie(tied)
        )

    def _conditioned(self, given: Sequence[int]) -> tuple[np.ndarray, np.ndarray, float, float]:
        """x′u, x′Λx, y′u and κ, after Λ ← Λ − ΛX(X′ΛX)⁻¹X′Λ."""
        for variant in given:
            if variant not in self._crosses:
                weighted = self.target.times(self.window.dosages([variant]))
                self._crosses[variant] = weighted[0], self.window.linear(weighted)[:, 0]
        weighted, crosses = (np.array([self._crosses[v][part] for v in given]) for part in (0, 1))
        lower = np.linalg.cholesky(crosses[:, list(given)])
        weighted, crosses = np.linalg.solve(lower, weighted), np.linalg.solve(lower, crosses)
        effects = weighted @ self.target.residual
        forms = self._forms - np.square(crosses).sum(axis=0)
        forms[forms < COLLINEAR * self._forms] = np.inf
        adjusted = self.target.adjusted - effects @ weighted
        total = self.target.total - float(effects @ effects)
        trace = self.target.trace - np.square(weighted).sum()
        kappa = (
            (self.target.dimensions - len(given))
            * (adjusted @ adjusted)
            / (max(total, 1e-300) * trace)
        )
        return self._products - effects @ crosses, forms, total, kappa

    def _exactly(self, variants: np.ndarray, given: Sequence[int]) -> tuple[np.ndarray, ...]:
        """`_statistics` from the residuals themselves, in which nothing cancels."""
        rows = np.vstack([self.target.residual, self.window.dosages([*given, *variants])])
        y, known, x = np.split(self.target.whiten(rows), [1, 1 + len(given)])
        if given:
            known = np.linalg.qr(known.T)[0]
            y, x = y - y @ known @ known.T, x - x @ known @ known.T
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
        out[0, i], out[1, i], out[2, i] = slope, left / forms[i], slope * products[i] / left
    return out
