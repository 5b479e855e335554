"""PLINK 2 (.pgen, .pvar, .psam) and PLINK 1 (.bed, .bim, .fam), through pgenlib."""

import math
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
from plainqtl.genotypes.text_kernels import START, STOP
from plainqtl.runtime.jit import kernel
from plainqtl.runtime.pool import Pool, spans
from plainqtl.tables.text import first_bytes, read_lines

MAGIC = b"\x6c\x1b"
_MEMBERS = (".pgen", ".pvar", ".pvar.zst", ".psam", ".bed", ".bim", ".fam")
_BIM_COLUMNS = ["CHROM", "ID", "CM", "POS", "ALT", "REF"]
_BIM_COLUMNS_WITHOUT_CM = ["CHROM", "ID", "POS", "ALT", "REF"]
_COLUMNS_READ = ("CHROM", "POS", "ID", "REF", "ALT")

# From the PGEN specification. The byte after the magic is the storage mode.
_MODE_AT = 2
_BED_MODES = (b"\0", b"\1")
_BED_HEADER_BYTES = 3
_BED_CALLS_PER_BYTE = 4
_FIXED_WIDTH_DOSAGE_MODES = (3, 4)
_FIRST_VARIABLE_WIDTH_MODE = 0x10
_LAST_MODE_WITH_HEADER = 0x11
_LAYOUT_AT = 11
_ONE_BYTE_TYPES = range(4, 8)  # values of the layout's low four bits
_VARIANTS_PER_BLOCK = 1 << 16
_BLOCK_OFFSET_BYTES = 8
_DOSAGE_BITS = 0x60  # of a record's type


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
        self.path = path
        bed = first_bytes(path)[_MODE_AT : _MODE_AT + 1] in _BED_MODES
        variants = self._member((".bim", ".pvar") if bed else (".pvar", ".pvar.zst", ".bim"))
        people = self._member((".fam", ".psam") if bed else (".psam", ".fam"))
        self.files = [path, variants, people]
        self.samples = _read_samples(people)
        if bed and field == "DS":
            raise InputError(f"{path} is PLINK 1, which has no dosages. Use --genotype-field GT.")
        self._file = open_text_file(variants)
        self.seekable = self._file.seekable
        self._columns, begin = self._read_header()
        where = self._columns["CHROM"], self._columns["POS"]
        self._spans, records = survey(self._file, begin, where, spaced=True, pool=pool)
        self.contigs = list(self._spans)
        if bed and path.stat().st_size != _bed_size(records, len(self.samples)):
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
        """The first file of the set that exists, among those with these suffixes."""
        for suffix in suffixes:
            if self.path.with_suffix(suffix).is_file():
                return self.path.with_suffix(suffix)
        raise InputError(f"{self.path} needs {self.path.with_suffix(suffixes[0])} beside it.")

    def _mismatch(self, cause: object) -> InputError:
        _, variants, people = self.files
        return InputError(
            f"{self.path} is truncated, or does not belong with {variants.name} and "
            f"{people.name}: {cause}."
        )

    @contextmanager
    def _faults(self) -> Iterator[None]:
        """Use pgenlib from one thread at a time, and report its errors as faults of the input."""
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
                if not names:
                    has_cm = len(line.split()) >= len(_BIM_COLUMNS)
                    names = _BIM_COLUMNS if has_cm else _BIM_COLUMNS_WITHOUT_CM
                if absent := {"POS", "ID", "REF", "ALT"}.difference(names):
                    raise InputError(f"{self._file.path} has no {min(absent)} column.")
                return {name: names.index(name) for name in _COLUMNS_READ}, offset
        raise InputError(f"{self._file.path} has no variants.")

    def _split(self, text: np.ndarray) -> dict[str, np.ndarray]:
        """The fields of some lines of the variant file, by column name."""
        last = max(self._columns.values())
        fields = text_kernels.split_lines(text, last + 1, spaced=True)
        short = fields[:, last, START] == fields[:, last, STOP]
        if short.any():
            raise unreadable_line(self._file.path, text, fields[short.argmax(), 0, START])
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
        nearest = span.marks_before(start)[0]
        record = nearest.records_before
        for task in self._file.pieces(nearest.offset, span.end):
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
        """The block of these variants, which start at record number `first`."""
        alleles, owners = text_kernels.split_alleles(text, fields["ALT"])
        dosages = self.field == "DS"
        raw = np.empty((len(pos), len(self.samples)), np.float32 if dosages else np.int8)
        with self._faults():
            read = self._pgen.read_dosages_range if dosages else self._pgen.read_range
            read(first, first + len(pos), raw)
            if len(owners) > len(pos):
                raw = raw[owners]
                calls = np.empty(len(self.samples), np.int8)
                is_multi_allelic = np.bincount(owners)[owners] > 1
                for row in np.flatnonzero(is_multi_allelic):
                    first_row = np.searchsorted(owners, owners[row])
                    allele = 1 + row - first_row
                    self._pgen.read(first + owners[row], calls, allele)
                    raw[row] = calls
        return Block(
            pos=pos[owners],
            ids=text_kernels.strings(text, fields["ID"][owners]),
            ref=text_kernels.strings(text, fields["REF"][owners]),
            alt=text_kernels.strings(text, alleles),
            dosages=_select(raw, columns),
            has_field=np.ones(len(owners), bool),
            polyploid=np.zeros(len(owners), np.int64),
        )


def _bed_size(records: int, samples: int) -> int:
    return _BED_HEADER_BYTES + records * math.ceil(samples / _BED_CALLS_PER_BYTE)


def _has_dosages(path: Path, records: int) -> bool:
    """From the header, which pgenlib has checked but does not show; see the PGEN specification.

    Its third byte is the storage mode. In the variable-width mode, the twelfth gives the widths of
    the arrays that follow for each block of variants; the first array has each record's type.
    """
    with path.open("rb") as file:
        start = file.read(_LAYOUT_AT + 1)
        mode = start[_MODE_AT]
        if mode < _FIRST_VARIABLE_WIDTH_MODE:
            return mode in _FIXED_WIDTH_DOSAGE_MODES
        layout = start[_LAYOUT_AT]
        if mode > _LAST_MODE_WITH_HEADER:  # it is in another file; absent dosages read as calls
            return True
        if (layout & 0b1111) not in _ONE_BYTE_TYPES:  # shorter types cannot mark a dosage
            return False
        length_bytes = 1 + (layout & 0b11)
        allele_count_bytes = (layout >> 4) & 0b11
        has_ref_flags = (layout >> 6) == 0b11  # a bit for each variant
        blocks = spans(records, _VARIANTS_PER_BLOCK)
        file.seek(_BLOCK_OFFSET_BYTES * len(blocks), os.SEEK_CUR)
        for block in blocks:
            count = block.stop - block.start
            record_types = np.frombuffer(file.read(count), np.uint8)
            if (record_types & _DOSAGE_BITS).any():
                return True
            other_arrays = count * (length_bytes + allele_count_bytes)
            if has_ref_flags:
                other_arrays += math.ceil(count / 8)
            file.seek(other_arrays, os.SEEK_CUR)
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
    column = 1
    samples = []
    for number, line in read_lines(path):
        cells = line.split()
        if line.startswith(("#FID", "#IID")):
            column = 1 if cells[0] == "#FID" else 0
        elif cells and not line.startswith("#"):
            if len(cells) <= column:
                raise InputError(f"{path}, line {number}: there is no IID.")
            samples.append(cells[column])
    if not samples:
        raise InputError(f"{path} has no samples.")
    return samples
