"""The best statistic of each window under the null.

Decoys do not depend on the target, so each variant meets them once. A block keeps each decoy's
maximum between consecutive window edges, and a gene's null is the maximum over its segments. Raw
permutations are shared in the same way by all genes that hold the same set of values. Any other
permutation null is the gene's own, and costs a pass over its window.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from plainqtl.analyses.cis.null_choice import choose_null
from plainqtl.analyses.cis.null_samples import NullSamples
from plainqtl.analyses.cis.records import NULL, StoredNull, WindowNull
from plainqtl.analyses.protocol import TESTED, Batch, Scan, ScannerMaker, Study
from plainqtl.fitting.fit import Fit
from plainqtl.fitting.memory import SINGLE
from plainqtl.products.reducers import Largest
from plainqtl.runtime.pool import spans
from plainqtl.scan.block import ScanBlock
from plainqtl.scan.labels import Labels
from plainqtl.scan.sweep import Stretch
from plainqtl.scan.targets import Target
from plainqtl.stats.null_fit import fit_null, held_out_counts

_PERMUTATIONS_AT_ONCE = 1024
_CHECKED_GENES = 1000  # about this many genes also get the held-out check


class NullScan(Scan):
    kind = NULL
    command = "calibrate-null"

    def __init__(self, study: Study) -> None:
        super().__init__(study)
        self._choice = choose_null(study)
        self.settings = self._choice.record()
        cells = self._choice.settings.null_samples * len(study.design.samples)
        self.bytes_per_contig = 2 * SINGLE * cells  # the null vectors, as rows and as tiles

    def start(self, fit: Fit) -> ScannerMaker:
        samples = NullSamples(fit, self._choice)
        return partial(NullScanner, fit, samples, self._choice.settings.null_fit)


class _Segments(NamedTuple):
    edges: np.ndarray  # rows of the block
    largest: np.ndarray  # [segments, null vectors] r²


class NullScanner:
    def __init__(
        self, fit: Fit, samples: NullSamples, method: str, labels: Labels, targets: Sequence[Target]
    ) -> None:
        self._fit = fit
        self._samples = samples
        self._method = method
        self._targets = targets
        self._sharing = [samples.shares(target) for target in targets]
        self._shared = samples.shared(targets[0].gene) if any(self._sharing) else None
        self._root = samples.decoy_root
        self.batch = 32 if all(self._sharing) and not fit.genes.grouped else 2

    def on_block(self, block: ScanBlock) -> _Segments | None:
        shared_rows = [rows for window, rows in block.rows.items() if self._sharing[window]]
        if self._shared is None or not shared_rows:
            return None
        edges = np.unique([(rows.start, rows.stop) for rows in shared_rows])
        span = slice(int(edges[0]), int(edges[-1]))
        if self._root is None:
            forms = block.plain.unexplained[span]
        else:
            forms = block.products.quadratic(self._root, span)
        (largest,) = block.products.reduce(self._shared, span, 1 / forms, [Largest(edges)])
        return _Segments(edges, largest)

    def on_windows(self, windows: dict[int, list[Stretch]]) -> Batch[WindowNull]:
        groups: dict[int, dict[int, list[Stretch]]] = {}
        for index, stretches in windows.items():
            if stretches:
                code = self._fit.genes.group_codes[self._targets[index].gene]
                groups.setdefault(code, {})[index] = stretches
        return Batch({gene: row for group in groups.values() for gene, row in self._nulls(group)})

    def _nulls(self, members: dict[int, list[Stretch]]) -> Iterator[tuple[int, WindowNull]]:
        """A group's null is always by permutation, which keeps its members' correlation."""
        grouped = self._fit.genes.grouped
        permuted = {
            index: self._own_maxima(self._targets[index], stretches)
            for index, stretches in members.items()
            if grouped or not self._sharing[index]
        }
        of_group = None
        if grouped:
            of_group = self._fitted(_to_t2(np.max(list(permuted.values()), axis=0)))
        for index, stretches in members.items():
            gene = self._targets[index].gene
            maxima = _to_t2(_over_segments(stretches) if self._sharing[index] else permuted[index])
            row = WindowNull(
                phenotype_id=self._fit.genes.ids[gene],
                status=TESTED,
                num_var=sum(map(len, stretches)),
                null_source=self._samples.source(gene),
                own=self._fitted(maxima),
                held_out=self._held_out(gene, maxima),
                group=of_group,
            )
            yield gene, row
            of_group = None

    def _fitted(self, maxima: np.ndarray) -> StoredNull:
        return StoredNull.of(fit_null(maxima, self._fit.dof, self._method))

    def _held_out(self, gene: int, maxima: np.ndarray) -> np.ndarray | None:
        stride = 1 + len(self._fit.genes) // _CHECKED_GENES
        return None if gene % stride else held_out_counts(maxima, self._fit.dof, self._method)

    def _own_maxima(self, target: Target, stretches: list[Stretch]) -> np.ndarray:
        values = self._samples.to_shuffle(target)
        best = np.zeros(self._samples.count, np.float32)
        for part in spans(len(best), _PERMUTATIONS_AT_ONCE):
            vectors = self._samples.permuted(values, part)
            for stretch in stretches:
                block, rows = stretch.block, stretch.rows
                whole = Largest(np.array([rows.start, rows.stop]))
                scales = 1 / block.plain.unexplained[rows]
                (largest,) = block.products.reduce(vectors, rows, scales, [whole])
                np.maximum(best[part], largest[0], out=best[part])
        return best


def _to_t2(r2: np.ndarray) -> np.ndarray:
    """r² / (1 − r²), with r² kept below 1."""
    return r2 / np.maximum(1 - r2, np.float32(1e-7))


def _over_segments(stretches: list[Stretch]) -> np.ndarray:
    best = []
    for stretch in stretches:
        segments: _Segments = stretch.notes
        first, stop = np.searchsorted(segments.edges, [stretch.rows.start, stretch.rows.stop])
        best.append(segments.largest[first:stop].max(axis=0))
    return np.max(best, axis=0)
