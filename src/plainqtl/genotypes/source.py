"""One or more genotype files of any format, as one source."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path

import numpy as np

from plainqtl.chromosomes import canonical, match_chromosomes
from plainqtl.errors import InputError, UsageError, some
from plainqtl.genotypes.block import Block
from plainqtl.genotypes.formats import open_reader
from plainqtl.genotypes.reader import Piece, Reader
from plainqtl.runtime.log import log
from plainqtl.runtime.pool import Pool
from plainqtl.tables.samples import positions
from plainqtl.tables.table import require_unique

_HASHED_WHOLE = 256 << 20
_HASHED_PLACES = 256
_HASHED_STRETCH = 1 << 16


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
        self.files = [path for reader in self.readers for path in reader.files]
        self.field = "+".join(sorted({reader.field for reader in self.readers}))
        self.seekable = all(reader.seekable for reader in self.readers)
        log.info(
            f"Genotypes: {len(self.samples)} samples on {len(self.contigs)} contigs in "
            f"{self.name}, read from the {self.field} field."
        )

    def path_of(self, contig: str) -> Path:
        return self._reader_of[contig].path

    def pieces(self, contig: str, start: int, end: int, donors: Sequence[str]) -> Iterator[Piece]:
        """With a column for each entry of `donors`. A donor that is named twice is read once."""
        reader = self._reader_of[contig]
        distinct = list(dict.fromkeys(donors))
        pieces = reader.pieces(contig, start, end, positions(distinct, reader.samples))
        if len(distinct) == len(donors):
            return pieces
        columns = positions(donors, distinct)
        return (partial(_with_columns, piece, columns) for piece in pieces)

    def match(self, chromosomes: Sequence[str]) -> dict[str, str]:
        """The contig of each of the expression's chromosomes that has one."""
        matches = match_chromosomes(chromosomes, self.contigs)
        if not matches:
            raise InputError(
                f"The expression and {self.name} share no chromosome.\n  expression: "
                f"{some(chromosomes)}\n  genotypes: {some(self.contigs)}\nName them alike."
            )
        if renamed := [f"{name} = {contig}" for name, contig in matches.items() if name != contig]:
            log.info("Chromosomes matched across spellings: %s.", some(renamed, 3))
        return matches

    @cached_property
    def identity(self) -> dict[str, str]:
        """For each chromosome, a digest of the content it comes from. Moving a file keeps it."""
        digests = {
            reader.path: "-".join([reader.field, *map(content_digest, reader.files)])
            for reader in self.readers
        }
        return {canonical(name): digests[reader.path] for name, reader in self._reader_of.items()}

    def stamps(self) -> list[int]:
        """Change times of the files too large to digest whole: resuming needs them unchanged."""
        return [p.stat().st_mtime_ns for p in self.files if p.stat().st_size > _HASHED_WHOLE]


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


def _with_columns(piece: Piece, columns: np.ndarray) -> Block:
    block = piece()
    return replace(block, dosages=block.dosages.take(columns, axis=1))


def content_digest(path: Path) -> str:
    """Of the whole file if that is quick, or else of its size and evenly spaced stretches."""
    size = path.stat().st_size
    with path.open("rb") as file:
        if size <= _HASHED_WHOLE:
            return hashlib.file_digest(file, "sha256").hexdigest()[:16]
        digest = hashlib.sha256(str(size).encode())
        for place in range(_HASHED_PLACES + 1):
            file.seek((size - _HASHED_STRETCH) * place // _HASHED_PLACES)
            digest.update(file.read(_HASHED_STRETCH))
    return digest.hexdigest()[:16]
