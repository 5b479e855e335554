"""One or more genotype files of any format, as one source."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path

import numpy as np

from plainqtl.chromosomes import canonical, match_chromosomes, may_be_haploid, pseudo_autosomal
from plainqtl.errors import InputError, UsageError, some
from plainqtl.genotypes.block import Block
from plainqtl.genotypes.formats import open_reader
from plainqtl.genotypes.haploids import HaploidScale
from plainqtl.genotypes.interleave import Member, interleave
from plainqtl.genotypes.reader import Piece, Reader, as_piece
from plainqtl.runtime.digest import HASHED_WHOLE, content_digest
from plainqtl.runtime.log import log
from plainqtl.runtime.pool import Pool
from plainqtl.tables.samples import positions
from plainqtl.tables.table import require_unique


class Genotypes:
    def __init__(self, paths: Sequence[Path], field: str, pool: Pool) -> None:
        if not paths:
            raise UsageError("--genotypes is required.")
        self.readers = [open_reader(path, field, pool) for path in paths]
        self.name = str(paths[0])
        if len(paths) > 1:
            self.name += f" and {len(paths) - 1} more"
        for reader in self.readers:
            require_unique(reader.samples, "sample", reader.path)
        self._reader_of = _readers_by_contig(self.readers)
        self.samples = _shared_samples(self.readers)
        self.contigs = list(self._reader_of)
        self._members: dict[str, list[str]] = {}  # of a contig that `match` has joined
        self._scales: dict[tuple[str, bytes], HaploidScale] = {}
        self.files = [path for reader in self.readers for path in reader.files]
        self.field = "+".join(sorted({reader.field for reader in self.readers}))
        self.ref_is_known = all(reader.ref_is_known for reader in self.readers)
        self.seekable = all(reader.seekable for reader in self.readers)
        log.info(
            f"Genotypes: {len(self.samples)} samples on {len(self.contigs)} contigs in "
            f"{self.name}, read from the {self.field} field."
        )

    def path_of(self, contig: str) -> Path:
        return self._reader_of[contig].path

    def pieces(self, contig: str, start: int, end: int, donors: Sequence[str]) -> Iterator[Piece]:
        """With a column for each entry of `donors`. A donor that is named twice is read once."""
        distinct = list(dict.fromkeys(donors))
        if contig in self._members:
            members = [
                Member(self.path_of(name), name, self._pieces(name, start, end, distinct))
                for name in self._members[contig]
            ]
            pieces: Iterator[Piece] = map(as_piece, interleave(members))
        else:
            pieces = self._pieces(contig, start, end, distinct)
        if len(distinct) == len(donors):
            return pieces
        columns = positions(donors, distinct)
        return (partial(_with_columns, piece, columns) for piece in pieces)

    def _pieces(self, contig: str, start: int, end: int, donors: list[str]) -> Iterator[Piece]:
        reader = self._reader_of[contig]
        columns = positions(donors, reader.samples)
        scale = HaploidScale(reader, contig, columns)
        if may_be_haploid(contig):  # a follow-up reads it in many stretches, and surveys it once
            scale = self._scales.setdefault((contig, columns.tobytes()), scale)
        for piece in reader.pieces(contig, start, end, columns):
            yield partial(_scaled, piece, scale)

    def match(self, chromosomes: Sequence[str]) -> dict[str, str]:
        """The contig of each of the expression's chromosomes that has one.

        From then on, that of X is read together with its pseudo-autosomal regions.
        """
        self._join_x(chromosomes)
        matches = match_chromosomes(chromosomes, self.contigs)
        if not matches:
            raise InputError(
                f"The expression and {self.name} share no chromosome.\n  expression: "
                f"{some(chromosomes)}\n  genotypes: {some(self.contigs)}\nName them alike."
            )
        if renamed := [f"{name} = {contig}" for name, contig in matches.items() if name != contig]:
            log.info("Chromosomes matched across spellings: %s.", some(renamed, 3))
        return matches

    def _join_x(self, chromosomes: Sequence[str]) -> None:
        ends = pseudo_autosomal(chromosomes, self.contigs)
        name = match_chromosomes(["X"], chromosomes).get("X")
        if not ends or name is None or self._members:
            return
        contig = match_chromosomes(chromosomes, self.contigs).get(name)
        if contig is None:  # the genotypes have only the ends
            self._members[name] = ends
            self._reader_of[name] = self._reader_of[ends[0]]
            self.contigs.append(name)
        else:
            self._members[contig] = [contig, *ends]
        log.info("Read as the pseudo-autosomal ends of %s: %s.", name, some(ends))

    @cached_property
    def _digests(self) -> dict[Path, str]:
        return {
            reader.path: "-".join([reader.field, *map(content_digest, reader.files)])
            for reader in self.readers
        }

    @property
    def identity(self) -> dict[str, str]:
        """For each chromosome, a digest of the content it comes from. Moving a file keeps it."""
        identity = {}
        for contig in self.contigs:
            paths = dict.fromkeys(map(self.path_of, self._members.get(contig, [contig])))
            identity[canonical(contig)] = "+".join(self._digests[path] for path in paths)
        return identity

    def stamps(self) -> list[int]:
        """Change times of the files too large to digest whole: resuming needs them unchanged."""
        return [p.stat().st_mtime_ns for p in self.files if p.stat().st_size > HASHED_WHOLE]


def _readers_by_contig(readers: Sequence[Reader]) -> dict[str, Reader]:
    reader_of: dict[str, Reader] = {}
    spelled: dict[str, str] = {}
    for reader in readers:
        for contig in reader.contigs:
            other = spelled.get(canonical(contig))
            if other is not None:
                raise InputError(
                    f"One chromosome is given twice: as {contig} in {reader.path} and as "
                    f"{other} in {reader_of[other].path}. Merge them with `bcftools concat`."
                )
            spelled[canonical(contig)] = contig
            reader_of[contig] = reader
    return reader_of


def _shared_samples(readers: Sequence[Reader]) -> list[str]:
    each = [set(reader.samples) for reader in readers]
    shared = set.intersection(*each)
    lacking = sorted(set.union(*each) - shared)
    if lacking:
        log.warning("%d samples are not in every genotype file: %s.", len(lacking), some(lacking))
    return [name for name in readers[0].samples if name in shared]


def _scaled(piece: Piece, scale: HaploidScale) -> Block:
    return scale.applied(piece())


def _with_columns(piece: Piece, columns: np.ndarray) -> Block:
    block = piece()
    return replace(block, dosages=block.dosages.take(columns, axis=1))
