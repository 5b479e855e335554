"""PLINK 2 (.pgen, .pvar, .psam) and PLINK 1 (.bed, .bim, .fam), through pgenlib."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from threading import Lock

import numpy as np
import pgenlib

from plainqtl.errors import InputError
from plainqtl.genotypes import text_kernels
from plainqtl.genotypes.block import Block
from plainqtl.genotypes.index import survey, unreadable_line
from plainqtl.genotypes.lines import open_text_file
from plainqtl.genotypes.reader import BLOCK_CELLS, Piece
from plainqtl.runtime.jit import kernel
from plainqtl.runtime.pool import Pool, spans
from plainqtl.tables.text import first_bytes, read_lines

MAGIC = b"\x6c\x1b"
_MEMBERS = (".pgen", ".pvar", ".pvar.zst", ".psam", ".bed", ".bim", ".fam")
_BIM_COLUMNS = ["CHROM", "ID", "CM", "POS", "ALT", "REF"]


def find_fileset(path: Path) -> Path | None:
    """The .pgen or .bed meant by a prefix, or by another member of the set."""
    suffix = next((end for end in _MEMBERS if path.name.endswith(end)), "")
    if suffix in (".pgen", ".bed") or (not suffix and path.is_file()):
        return None
    kinds = (".bed", ".pgen") if suffix in (".bim", ".fam") else (".pgen", ".bed")
    candidates = (Path(str(path).removesuffix(suffix) + kind) for kind in kinds)
    return next((candidate for candidate in candidates if candidate.is_file()), None)


class PlinkReader:
    def __init__(self, path: Path, field: str, pool: Pool) -> None:
        self.path, bed = path, first_bytes(path)[2:3] in (b"\0", b"\1")
        variants = self._member((".bim", ".pvar") if bed else (".pvar", ".pvar.zst", ".bim"))
        people = self._member((".fam", ".psam") if bed else (".psam", ".fam"))
        self.files, self.samples = [path, variants, people], _read_samples(people)
        if bed and field == "DS":
            raise InputError(f"{path} is PLINK 1, which has no dosages. Use --genotype-field GT.")
        self._file = open_text_file(variants)
        self.seekable = self._file.seekable
        self._columns, begin = self._read_header()
        where = self._columns["CHROM"], self._columns["POS"]
        self._spans, records = survey(self._file, begin, where, True, pool)
        self.contigs = list(self._spans)
        if bed and path.stat().st_size != 3 + records * -(-len(self.samples) // 4):
            raise self._mismatch(f"its size does not fit {records:,} variants")
        self._lock = Lock()
        offsets = None if bed else self._allele_offsets(begin)
        with self._faults():
            self._pgen = pgenlib.PgenReader(
                bytes(path), len(self.samples), records, allele_idx_offsets=offsets
            )
            self._pgen.read(records - 1, np.empty(len(self.samples), np.int8))
        self.field = field
        if field == "auto":
            self.field = "DS" if _has_dosages(path, records) else "GT"

    def _member(self, suffixes: tuple[str, ...]) -> Path:
        for suffix in suffixes:
            if self.path.with_suffix(suffix).is_file():
                return self.path.with_suffix(suffix)
        raise InputError(f"{self.path} needs {self.path.with_suffix(suffixes[0])} beside it.")

    def _mismatch(self, cause: object) -> InputError:
        return InputError(
            f"{self.path} is truncated, or does not belong with {self.files[1].name} and "
            f"{self.files[2].name}: {cause}."
        )

    @contextmanager
    def _faults(self) -> Iterator[None]:
        try:
            with self._lock:
                yield
        except RuntimeError as error:
            raise self._mismatch(error) from error

    def _read_header(self) -> tuple[dict[str, int], int]:
        """Where each column is, and the offset of the first record."""
        names = None
        for offset, line in self._file.lines():
            if line.startswith(b"#CHROM"):
                names = line[1:].decode(errors="replace").split()
            elif line.strip() and not line.startswith(b"#"):
                names = names or [x for x in _BIM_COLUMNS if x != "CM" or len(line.split()) > 5]
                if absent := {"POS", "ID", "REF", "ALT"}.difference(names):
                    raise InputError(f"{self._file.path} has no {min(absent)} column.")
                return {x: names.index(x) for x in ("CHROM", "POS", "ID", "REF", "ALT")}, offset
        raise InputError(f"{self._file.path} has no variants.")

    def _split(self, text: np.ndarray) -> dict[str, np.ndarray]:
        count = max(self._columns.values()) + 1
        fields = text_kernels.split_lines(text, count, True)
        if (short := fields[:, count - 1, 0] == fields[:, count - 1, 1]).any():
            raise unreadable_line(self._file.path, text, fields[short.argmax(), 0, 0])
        return {name: fields[:, column] for name, column in self._columns.items()}

    def _allele_offsets(self, begin: int) -> np.ndarray | None:
        """What pgenlib needs to read multi-allelic records; None if there are none."""
        counts = []
        for task in self._file.pieces(begin):
            text = task().text
            _, owners = text_kernels.split_alleles(text, self._split(text)["ALT"])
            counts.append((np.bincount(owners) + 1).astype(np.uint8))
        alleles = np.concatenate([np.zeros(1, np.uint8), *counts])
        return np.cumsum(alleles, dtype=np.uintp) if alleles.max() > 2 else None

    def pieces(self, contig: str, start: int, end: int, columns: np.ndarray) -> Iterator[Piece]:
        span = self._spans[contig]
        _, begin, record = span.marks_before(start)[0]
        for task in self._file.pieces(begin, span.end):
            text = task().text
            fields = self._split(text)
            pos = text_kernels.read_integers(text, fields["POS"])
            for rows in spans(len(pos), max(1, BLOCK_CELLS // len(self.samples))):
                if pos[rows.stop - 1] >= start:
                    part = {name: column[rows] for name, column in fields.items()}
                    yield partial(self._read, text, part, pos[rows], record + rows.start, columns)
            record += len(pos)

    def _read(
        self,
        text: np.ndarray,
        fields: dict[str, np.ndarray],
        pos: np.ndarray,
        first: int,
        columns: np.ndarray,
    ) -> Block:
        alleles, owners = text_kernels.split_alleles(text, fields["ALT"])
        dosages = self.field == "DS"
        raw = np.empty((len(pos), len(self.samples)), np.float32 if dosages else np.int8)
        with self._faults():
            read = self._pgen.read_dosages_range if dosages else self._pgen.read_range
            read(first, first + len(pos), raw)
            if len(owners) > len(pos):
                raw = raw[owners]
                calls = np.empty(len(self.samples), np.int8)
                for row in np.flatnonzero(np.bincount(owners)[owners] > 1):
                    allele = 1 + row - np.searchsorted(owners, owners[row])
                    self._pgen.read(first + owners[row], calls, allele)
                    raw[row] = calls
        return Block(
            pos[owners],
            text_kernels.strings(text, fields["ID"][owners]),
            text_kernels.strings(text, fields["REF"][owners]),
            text_kernels.strings(text, alleles),
            _select(raw, columns),
            np.ones(len(owners), bool),
            np.zeros(len(owners), np.int64),
        )


def _has_dosages(path: Path, records: int) -> bool:
    """From the header, which pgenlib has checked but does not show; see the PGEN specification.

    Its third byte is the storage mode. In the variable-width mode, the twelfth gives the widths of
    the arrays that follow for each block of variants; the first array has each record's type.
    """
    with path.open("rb") as file:
        start = file.read(12)
        if start[2] < 0x10:
            return start[2] in (3, 4)
        layout = start[11]
        if start[2] > 0x11:  # the header is in another file: dosages read as calls where absent
            return True
        if not 4 <= layout & 15 <= 7:  # types of four bits, or none, cannot mark a dosage
            return False
        blocks = spans(records, 1 << 16)
        file.seek(8 * len(blocks), os.SEEK_CUR)
        for count in (block.stop - block.start for block in blocks):
            if (np.frombuffer(file.read(count), np.uint8) & 0x60).any():
                return True
            widths, flags = 1 + (layout & 3) + (layout >> 4 & 3), layout >> 6 == 3
            file.seek(count * widths + flags * -(-count // 8), os.SEEK_CUR)
    return False


@kernel
def _select(raw: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """The chosen samples, with NaN for pgenlib's −9."""
    out = np.empty((len(raw), len(columns)), np.float32)
    for row in range(len(raw)):
        for slot in range(len(columns)):
            value = raw[row, np.uint64(columns[slot])]
            out[row, slot] = np.nan if value < 0 else value
    return out


def _read_samples(path: Path) -> list[str]:
    """The IID column."""
    column, samples = 1, []
    for number, line in read_lines(path):
        cells = line.split()
        if line.startswith(("#FID", "#IID")):
            column = int(cells[0] == "#FID")
        elif cells and not line.startswith("#"):
            if len(cells) <= column:
                raise InputError(f"{path}, line {number}: there is no IID.")
            samples.append(cells[column])
    if not samples:
        raise InputError(f"{path} has no samples.")
    return samples
