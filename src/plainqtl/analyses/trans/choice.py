"""Which records of the genotypes a list of variants means, and what became of each entry."""

from collections import defaultdict
from pathlib import Path

import numpy as np

from plainqtl.chromosomes import match_chromosomes
from plainqtl.errors import InputError, some
from plainqtl.runtime.log import log
from plainqtl.tables.variant_list import read_variant_list
from plainqtl.variants.screening import Fate
from plainqtl.variants.stream import NamedPiece

_ABSENT = len(Fate)  # after every fate


class Choice:
    """An entry means each record that has its id, or its place and any alleles that it gives."""

    def __init__(self, path: Path, contigs: list[str]) -> None:
        self._path = path
        self._listed = listed = read_variant_list(path)
        self._fates = np.full(len(listed), _ABSENT)
        self._moved: set[int] = set()  # found by id, at another place than the list's
        self._by_id: dict[str, list[int]] = defaultdict(list)
        self._by_place: dict[str, dict[int, list[int]]] = defaultdict(lambda: defaultdict(list))
        contig_of = match_chromosomes({own.chrom for own in listed if own.chrom}, contigs)
        for entry, own in enumerate(listed):
            if own.id:
                self._by_id[own.id].append(entry)
            if own.pos is not None and own.chrom in contig_of:
                self._by_place[contig_of[own.chrom]][own.pos].append(entry)

    def wanted(self, piece: NamedPiece) -> np.ndarray:
        """Marks the piece's records."""
        records = piece.records
        ids, positions = records.table["variant_id"].to_pylist(), records.pos.tolist()
        by_pos = self._by_place.get(piece.contig, {})
        wanted = np.zeros(len(ids), bool)
        for row, (name, pos) in enumerate(zip(ids, positions, strict=True)):
            if name not in self._by_id and pos not in by_pos:
                continue
            alleles = {records.table[column][row].as_py().upper() for column in ("ref", "alt")}
            named = self._by_id.get(name, [])
            self._moved.update(x for x in named if self._listed[x].pos not in (None, pos))
            entries = [
                entry
                for entry in (*named, *by_pos.get(pos, []))
                if entry in named or alleles <= (self._listed[entry].alleles or alleles)
            ]
            wanted[row] = bool(entries)
            self._fates[entries] = np.minimum(self._fates[entries], records.fates[row])
        return wanted

    def account(self, genotypes: str, maf: float) -> None:
        """Once all genotypes have been read."""
        fates, path = self._fates, self._path
        losses = {
            f"are not in {genotypes}": fates == _ABSENT,
            f"are below --maf {maf:g}": np.isin(fates, [Fate.low_maf, Fate.monomorphic]),
        }
        lost = fates != Fate.tested
        losses["fail the run's other filters"] = lost & ~np.any(list(losses.values()), axis=0)
        causes = "; ".join(
            f"{which.sum():,} {cause} ({self._names(np.flatnonzero(which).tolist())})"
            for cause, which in losses.items()
            if which.any()
        )
        if lost.all():
            raise InputError(
                f"None of the {len(fates):,} variants of {path} can be tested: {causes}. Check "
                "that its ids, or its genome build, are those of the genotypes."
            )
        if lost.any():
            log.warning(
                f"{lost.sum():,} of the {len(fates):,} variants of {path} are not tested: {causes}."
            )
        if self._moved:
            log.warning(
                f"{len(self._moved):,} ids of {path} lie elsewhere in the genotypes: "
                f"{self._names(list(self._moved))}. If it is of another genome build, its "
                "positions may have picked other variants too. Then give the ids alone."
            )

    def _names(self, entries: list[int]) -> str:
        return some(sorted(str(self._listed[entry]) for entry in entries), 3)
