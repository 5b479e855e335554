"""The best statistic of each window under the null.

Decoys do not depend on the target, so each variant meets them once. A block keeps each decoy's
maximum between consecutive window edges, and a gene's null is the maximum over its segments. Raw
permutations are shared in the same way by all genes that hold the same set of values. Any other
permutation null is the gene's own, and costs a pass over its window.
"""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from plainqtl.analyses.cis.settings import NullSettings
from plainqtl.fitting.fit import Fit
from plainqtl.products.operands import Root, Vectors
from plainqtl.runtime import lapack
from plainqtl.runtime.jit import kernel, summing_kernel
from plainqtl.runtime.pool import spans
from plainqtl.scan.sweep import ScanBlock, Stretch
from plainqtl.scan.targets import Target
from plainqtl.stats.null_fit import NullFit, fit_null, held_out_counts

_PERMUTATIONS_AT_ONCE = 1024
_CHECKED_GENES = 1000  # about this many genes also get the held-out check


@dataclass(frozen=True)
class GeneNull:
    gene: int
    num_var: int
    fit: NullFit
    held_out: np.ndarray | None
    group_fit: NullFit | None = None  # on the first tested member of each group


class NullSamples:
    """The decoys and permutations of a fit. `settings.null` is not "auto".

    With `interchrom`, the genes set `apart` get permutations, and are no other gene's decoys.
    """

    def __init__(
        self, fit: Fit, settings: NullSettings, seed: int, apart: np.ndarray | None = None
    ) -> None:
        self.fit, self.settings, self._seed = fit, settings, seed
        self._apart = np.zeros(len(fit.genes), bool) if apart is None else apart
        self.basis = fit.basis.astype(np.float32)

    @cached_property
    def permutations(self) -> np.ndarray:
        """The same for every gene, which keeps the correlation within a group."""
        identity = np.arange(len(self.fit.samples), dtype=np.uint16)
        rows = np.tile(identity, (self.settings.null_samples, 1))
        return np.random.default_rng([self._seed, 1]).permuted(rows, axis=1)

    def permuted(self, values: np.ndarray, part: slice) -> Vectors:
        """Shuffle, apply H, and scale to unit length."""
        rows = _shuffled(values.astype(np.float32), self.permutations[part])
        return Vectors(unit_residuals(rows, self.basis))

    def to_shuffle(self, target: Target) -> np.ndarray:
        if self.settings.null != "raw-permutation":
            return target.adjusted / np.linalg.norm(target.adjusted)
        values = _standardised(self.fit.values[target.gene])
        return values if self.fit.grouped else np.sort(values)

    @cached_property
    def common_values(self) -> np.ndarray | None:
        """The sorted values that most genes share, as rank-normalised genes without ties do."""
        if self.settings.null != "raw-permutation" or self.fit.grouped:
            return None
        genes = np.flatnonzero(self.fit.usable)
        some = np.sort(_standardised(self.fit.values[genes[:: 1 + len(genes) // 100]]), axis=1)
        matches = [np.count_nonzero(_same_values(some, row)) for row in some]
        return some[np.argmax(matches)] if max(matches) > 1 else None

    def shares(self, target: Target) -> bool:
        if self.common_values is not None:
            return bool(_same_values(self.to_shuffle(target), self.common_values))
        return self.source(target.gene) == "interchrom"

    def source(self, gene: int) -> str:
        return "permutation" if self._apart[gene] else self.settings.null

    def shared(self, gene: int) -> Vectors | None:
        """The null vectors that serve the chromosome of this gene."""
        if self.common_values is not None:
            return self.permuted(self.common_values, slice(None))
        if self.settings.null != "interchrom":
            return None
        codes, names = self.fit.chromosomes
        rng = np.random.default_rng([self._seed, 2, zlib.crc32(names[codes[gene]].encode())])
        others = np.flatnonzero(self.fit.usable & ~self._apart & (codes != codes[gene]))
        chosen = rng.permutation(others)[: self.settings.null_samples]
        if not self.fit.fixed:
            return Vectors(self.fit.arrays["decoys"][chosen])
        rows = self.fit.residuals[chosen]
        return Vectors((rows / np.linalg.norm(rows, axis=1)[:, None]).astype(np.float32))

    @cached_property
    def decoy_root(self) -> Root | None:
        """R with ‖Rx‖² = n x′Λ̄x; None where the denominator is x′Hx."""
        if self.fit.fixed or self.settings.null != "interchrom":
            return None
        scaled = self.fit.dimensions * self.fit.arrays["mean_precision"]
        # Λ̄ is singular along the covariates; reversing the samples makes the factor lower.
        upper = np.linalg.cholesky(scaled[::-1, ::-1] + 1e-11 * np.eye(len(scaled))).T
        return Root(np.ascontiguousarray(upper[::-1, ::-1]))


def _standardised(values: np.ndarray) -> np.ndarray:
    return (values - values.mean(axis=-1, keepdims=True)) / values.std(axis=-1, keepdims=True)


def _same_values(rows: np.ndarray, other: np.ndarray) -> np.ndarray:
    return np.abs(rows - other).max(axis=-1) < 1e-9


@kernel
def _shuffled(values: np.ndarray, permutations: np.ndarray) -> np.ndarray:
    out = np.empty(permutations.shape, np.float32)
    for row in range(len(out)):
        for i in range(len(values)):
            out[row, i] = values[permutations[row, i]]
    return out


def unit_residuals(rows: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Each row x ← Hx / ‖Hx‖, or zeros if nothing is left of it."""
    along = rows @ basis.T
    lapack.subtract_product(rows, along, basis)
    _to_unit_length(rows, np.einsum("ij,ij->i", along, along))
    return rows


@summing_kernel
def _to_unit_length(rows: np.ndarray, removed: np.ndarray) -> None:
    for index in range(len(rows)):
        row, total = rows[index], np.float32(0)
        for i in range(len(row)):
            total += row[i] * row[i]
        scale = np.float32(1 / np.sqrt(total) if total > 1e-8 * removed[index] else 0)
        for i in range(len(row)):
            row[i] *= scale


def to_t2(r2: np.ndarray) -> np.ndarray:
    """r² / (1 − r²), with r² kept below 1."""
    return r2 / np.maximum(1 - r2, np.float32(1e-7))


class NullScan:
    def __init__(self, samples: NullSamples, targets: Sequence[Target]) -> None:
        self._samples, self._targets, self._fit = samples, targets, samples.fit
        self._sharing = [samples.shares(target) for target in targets]
        self._shared = samples.shared(targets[0].gene) if any(self._sharing) else None
        self._root = samples.decoy_root
        self.batch = 32 if all(self._sharing) and not self._fit.grouped else 2

    def on_block(self, block: ScanBlock) -> tuple[np.ndarray, np.ndarray] | None:
        """The edges of the block's segments, and each shared null vector's best r² in each."""
        rows = [part for window, part in block.rows.items() if self._sharing[window]]
        if self._shared is None or not rows:
            return None
        edges = np.unique([(part.start, part.stop) for part in rows])
        span = slice(int(edges[0]), int(edges[-1]))
        forms = (
            block.products.quadratic(self._root, span) if self._root else block.unexplained[span]
        )
        return edges, block.products.maxima(self._shared, 1 / forms, edges)

    def on_windows(self, windows: dict[int, list[Stretch]]) -> list[GeneNull]:
        groups: dict[int, list[int]] = {}
        for index in (index for index, stretches in windows.items() if stretches):
            groups.setdefault(self._fit.group_codes[self._targets[index].gene], []).append(index)
        results = []
        for members in groups.values():
            permuted = {
                index: self._own_maxima(self._targets[index], windows[index])
                for index in members
                if self._fit.grouped or not self._sharing[index]
            }
            group_fit = None
            if self._fit.grouped:
                group_fit = self._fitted(to_t2(np.max(list(permuted.values()), axis=0)))
            for index in members:
                stretches, gene = windows[index], self._targets[index].gene
                maxima = to_t2(
                    _over_segments(stretches) if self._sharing[index] else permuted[index]
                )
                held_out = None
                if gene % (1 + len(self._fit.genes) // _CHECKED_GENES) == 0:
                    held_out = held_out_counts(
                        maxima, self._fit.dof, self._samples.settings.null_fit
                    )
                num_var = sum(stretch.rows.stop - stretch.rows.start for stretch in stretches)
                results.append(GeneNull(gene, num_var, self._fitted(maxima), held_out, group_fit))
                group_fit = None
        return results

    def _fitted(self, maxima: np.ndarray) -> NullFit:
        return fit_null(maxima, self._fit.dof, self._samples.settings.null_fit)

    def _own_maxima(self, target: Target, stretches: list[Stretch]) -> np.ndarray:
        values = self._samples.to_shuffle(target)
        best = np.zeros(self._samples.settings.null_samples, np.float32)
        for part in spans(len(best), _PERMUTATIONS_AT_ONCE):
            vectors = self._samples.permuted(values, part)
            for stretch in stretches:
                block, rows = stretch.block, stretch.rows
                edges = np.array([rows.start, rows.stop])
                found = block.products.maxima(vectors, 1 / block.unexplained[rows], edges)
                np.maximum(best[part], found[0], out=best[part])
        return best


def _over_segments(stretches: list[Stretch]) -> np.ndarray:
    best = []
    for stretch in stretches:
        edges, maxima = stretch.notes
        first, stop = np.searchsorted(edges, [stretch.rows.start, stretch.rows.stop])
        best.append(maxima[first:stop].max(axis=0))
    return np.max(best, axis=0)
