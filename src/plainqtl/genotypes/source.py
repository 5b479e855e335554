"""One or more genotype files of any format, as one source."""

import hashlib
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from importlib import import_module
from pathlib import Path

from plainqtl.chromosomes import canonical, match_chromosomes
from plainqtl.errors import InputError, UsageError, some
from plainqtl.genotypes import plink
from plainqtl.genotypes.reader import Piece, Reader
from plainqtl.runtime.log import log
from plainqtl.runtime.pool import Pool
from plainqtl.tables import text
from plainqtl.tables.samples import positions
from plainqtl.tables.table import require_unique

# The first bytes of each format once decompressed, with its module and reader.
_FORMATS = [
    (b"BCF", "bcf", "BcfReader"),
    (plink.MAGIC, "plink", "PlinkReader"),
    (b"", "vcf", "VcfReader"),
]
_HASHED_WHOLE = 256 << 20
_HASHED_PLACES = 256


def _open(path: Path, field: str, pool: Pool) -> Reader:
    path = plink.find_fileset(path) or path
    try:
        with text.open_decompressed(path) as file:
            start = file.read(3)
    except text.DECOMPRESSION_ERRORS as error:
        raise text.damaged(path, error) from error
    module, name = next(entry[1:] for entry in _FORMATS if start.startswith(entry[0]))
    reader: Callable[..., Reader] = getattr(import_module(f"{__package__}.{module}"), name)
    return reader(path, field, pool)


class Genotypes:
    def __init__(self, paths: Sequence[Path], field: str, pool: Pool) -> None:
        if not paths:
            raise UsageError("--genotypes is required.")
        self.readers = [_open(path, field, pool) for path in paths]
        self.name = str(paths[0]) + (f" and {len(paths) - 1} more" if len(paths) > 1 else "")
        self._reader_of: dict[str, Reader] = {}
        spelled: dict[str, str] = {}
        for reader in self.readers:
            require_unique(reader.samples, "sample", reader.path)
            for contig in reader.contigs:
                if (other := spelled.get(canonical(contig))) is not None:
                    raise InputError(
                        f"One chromosome is given twice: as {contig} in {reader.path} and as "
                        f"{other} in {self.path_of(other)}. Merge them with `bcftools concat`."
                    )
                spelled[canonical(contig)], self._reader_of[contig] = contig, reader
        shared = set.intersection(*(set(reader.samples) for reader in self.readers))
        self.samples = [name for name in self.readers[0].samples if name in shared]
        if partial := sorted({name for reader in self.readers for name in reader.samples} - shared):
            log.warning(
                "%d samples are not in every genotype file: %s.", len(partial), some(partial)
            )
        self.contigs = list(self._reader_of)
        self.files = [path for reader in self.readers for path in reader.files]
        self.field = "+".join(sorted({reader.field for reader in self.readers}))
        self.seekable = all(reader.seekable for reader in self.readers)
        log.info(
            "Genotypes: %d samples on %d contigs in %s, read from the %s field.",
            len(self.samples), len(self.contigs), self.name, self.field,
        )  # fmt: skip

    def path_of(self, contig: str) -> Path:
        return self._reader_of[contig].path

    def pieces(self, contig: str, start: int, end: int, samples: Sequence[str]) -> Iterator[Piece]:
        reader = self._reader_of[contig]
        return reader.pieces(contig, start, end, positions(samples, reader.samples))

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


def content_digest(path: Path) -> str:
    """Of the whole file if that is quick, or else of its size and evenly spaced stretches."""
    size = path.stat().st_size
    with path.open("rb") as file:
        if size <= _HASHED_WHOLE:
            return hashlib.file_digest(file, "sha256").hexdigest()[:16]
        digest = hashlib.sha256(str(size).encode())
        for place in range(_HASHED_PLACES + 1):
            file.seek((size - 65536) * place // _HASHED_PLACES)
            digest.update(file.read(65536))
    return digest.hexdigest()[:16]
