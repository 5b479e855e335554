"""Targets wait here while a contig is screened: making them again costs as much as the rest."""

import pickle
import shutil
from pathlib import Path

from plainqtl.fitting import memory
from plainqtl.fitting.fit import Fit
from plainqtl.scan.targets import Target
from plainqtl.stats import shapes

_IN_MEMORY = 1 << 28  # bytes of precisions
_ON_DISK = 1 << 32
_SHARE_OF_FREE_DISK = 0.25


class Shelf:
    """It keeps sets of targets in memory, in the job's scratch folder, or else not at all."""

    def __init__(self, fit: Fit, sets: int, scratch: Path) -> None:
        covariance, genes, samples = fit.confounders.covariance, len(fit.genes), len(fit.samples)
        clusters = 0 if covariance is None else len(covariance.variances)
        size = sets * memory.for_triangles(genes, samples, clusters)
        room = min(_ON_DISK, _SHARE_OF_FREE_DISK * shutil.disk_usage(scratch).free)
        self._in_memory = size <= _IN_MEMORY or sets == 1
        # In gene space, each set would take all genes along.
        self._on_disk = size <= room and not shapes.scans_in_gene_space(genes, samples)
        self._scratch = scratch
        self._kept: dict[int, dict[int, Target] | Path] = {}

    def put(self, number: int, targets: dict[int, Target]) -> None:
        if self._in_memory:
            self._kept[number] = targets
        elif self._on_disk:
            self._kept[number] = path = self._scratch / f"targets-{number}"
            with path.open("wb") as file:
                pickle.dump(targets, file, pickle.HIGHEST_PROTOCOL)

    def get(self, number: int) -> dict[int, Target] | None:
        kept = self._kept.get(number)
        if not isinstance(kept, Path):
            return kept
        with kept.open("rb") as file:
            targets: dict[int, Target] = pickle.load(file)
        return targets
