"""The read counts of a run's samples."""

from collections import defaultdict
from pathlib import Path

import numpy as np

from plainqtl.errors import InputError, some
from plainqtl.fitting.fit import FitHeader
from plainqtl.runtime.log import log
from plainqtl.stats.tmm import tmm_factors
from plainqtl.tables.counts import CountFile, check_counts
from plainqtl.tables.gene_ids import GeneIndex
from plainqtl.tables.samples import gtex_donors, near_match, read_sample_map


class Reads:
    def __init__(self, path: Path, sample_map: Path | None, header: FitHeader) -> None:
        self._path = path
        file = CountFile(path)
        ids, self._counts = file.read(_columns(file, sample_map, header), counts=True)
        check_counts(self._counts, np.array(header.sample_ids), path)
        self.sizes = self._counts.sum(axis=0) * tmm_factors(self._counts)
        self._index = GeneIndex(ids)
        self._row_of = {name: row for row, name in enumerate(ids)}
        present = sum(bool(self._index.find(gene)) for gene in header.genes.ids)
        if 0 < present < len(header.genes) / 2:
            log.warning(
                f"{path} has only {present:,} of the run's {len(header.genes):,} genes. The "
                "libraries' sizes come from those, and may bias the fold changes: give all genes."
            )
        if not present:
            raise InputError(
                f"{path} has none of the run's genes.\n  counts: {some(ids, 3)}\n"
                f"  run: {some(header.genes.ids, 3)}\nGive the counts behind its expression."
            )

    def of(self, gene: str) -> np.ndarray | None:
        partners = self._index.find(gene)
        if len(partners) > 1:
            raise InputError(
                f"{self._path} has {some(partners)}, and any could be the run's gene {gene}. Use "
                "the run's ids."
            )
        return self._counts[self._row_of[partners[0]]] if partners else None


def _columns(file: CountFile, sample_map: Path | None, header: FitHeader) -> list[int]:
    """A sample goes by its id in the expression, or by its donor's if that has no other."""
    mapping = read_sample_map(sample_map, file.samples)
    if _is_the_runs_map(mapping, file, header):
        mapping = {}
    short = {} if mapping else gtex_donors(file.samples)
    columns: dict[str, list[int]] = defaultdict(list)
    for column, name in enumerate(file.samples):
        for spelling in {mapping.get(name, name), short.get(name)} - {None}:
            columns[str(spelling)].append(column)
    found = [
        columns[own] or columns[name]
        for own, name in zip(header.sample_ids, header.samples, strict=True)
    ]
    ids = header.sample_ids
    if absent := [own for own, candidates in zip(ids, found, strict=True) if not candidates]:
        raise InputError(
            f"{file.path} lacks {len(absent):,} of the run's {len(ids):,} samples: {some(absent)}. "
            f"Its own are {some(file.samples, 3)}."
            + (near_match(absent, file.samples) or " --sample-map gives them the run's ids.")
        )
    for own, candidates in zip(ids, found, strict=True):
        if len(candidates) > 1:
            raise InputError(
                f"{file.path}: {some(file.samples[column] for column in candidates)} could each be "
                f"the run's sample {own}. Give a --sample-map that lists only the run's own."
            )
    return [candidates[0] for candidates in found]


def _is_the_runs_map(mapping: dict[str, str], file: CountFile, header: FitHeader) -> bool:
    """That one names donors. Read as ids in the expression, those would undo a mended swap."""
    pairs = zip(header.sample_ids, header.donors, strict=True)
    gives_donors = all(mapping.get(own, own) == donor for own, donor in pairs)
    return gives_donors and set(header.sample_ids) <= set(file.samples)
