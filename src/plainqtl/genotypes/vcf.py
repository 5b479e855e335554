"""VCF as text. htslib parses every field of every sample; these kernels read only ours."""

import codecs
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from plainqtl.errors import InputError
from plainqtl.genotypes import records, sites, text_kernels, vcf_kernels
from plainqtl.genotypes.block import Block
from plainqtl.genotypes.index import (
    Span,
    checked_positions,
    find_index,
    read_index,
    stale_index,
    survey,
)
from plainqtl.genotypes.lines import BgzfFile, LinesTask, open_text_file
from plainqtl.genotypes.reader import Piece
from plainqtl.genotypes.vcf_kernels import ALT, CHROM, FILTER, FORMAT, ID, INFO, POS, REF, SAMPLES
from plainqtl.runtime.log import log
from plainqtl.runtime.pool import Pool
from plainqtl.tables.text import damaged

_PIECE_SCALE = 4  # much of what a piece costs in Python is the same at any size
_LARGE_COHORT = 5000  # samples, from which reading is little of the time and memory counts more
_FORMAT_DECLARATION = "##FORMAT=<ID="
_PROVISIONAL_REF = "##INFO=<ID=PR,"  # PLINK's flag
_FIXED_COLUMNS = ["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT"]


class _Header(NamedTuple):
    samples: list[str]
    format_keys: set[str]
    ref_is_known: bool
    first_record: int  # its offset


class VcfReader:
    def __init__(self, path: Path, field: str, pool: Pool) -> None:
        self.path = path
        self.files = [path]
        self._file = open_text_file(path)
        self.seekable = self._file.seekable
        header = self._read_header()
        self.samples = header.samples
        self.ref_is_known = header.ref_is_known
        begin = header.first_record
        self._index = find_index(path) if isinstance(self._file, BgzfFile) else None
        self.field = records.choose_field(path, field, self._formats(begin), header.format_keys)
        if self._index and isinstance(self._file, BgzfFile):
            self._spans = self._indexed_spans(self._index, self._file, begin)
        else:
            log.info("%s has no index: reading it once to find its contigs.", path)
            self._spans = survey(self._file, begin, (CHROM, POS), plink=False, pool=pool).spans
            self._check_ending()
        self.contigs = list(self._spans)

    def _read_header(self) -> _Header:
        declared: set[str] = set()
        ref_is_known = True
        lines = ((offset, line) for offset, line in self._file.lines() if line.strip())
        for _, raw in lines:
            line = raw.removeprefix(codecs.BOM_UTF8).decode(errors="replace").rstrip()
            if line.startswith(_FORMAT_DECLARATION):
                declared.add(line.removeprefix(_FORMAT_DECLARATION).split(",")[0])
            elif line.startswith(_PROVISIONAL_REF):
                ref_is_known = False
            elif line.startswith("#CHROM\t"):
                samples = self._sample_names(line.split("\t"))
                for first_record, _ in lines:
                    return _Header(samples, declared, ref_is_known, first_record)
                raise InputError(f"{self.path} has a header but no variants.")
            elif not line.startswith("##"):
                break
        raise InputError(
            f"{self.path} is not a VCF, BCF, BGEN or PLINK file: it has no tab-separated "
            "#CHROM line."
        )

    def _sample_names(self, names: list[str]) -> list[str]:
        if len(names) <= SAMPLES:
            raise records.no_samples(self.path)
        if [name.strip().upper() for name in names[:SAMPLES]] != _FIXED_COLUMNS:
            raise InputError(
                f"{self.path} has its columns out of place: its #CHROM line must start with "
                f"{', '.join(_FIXED_COLUMNS)}."
            )
        return names[SAMPLES:]

    def _formats(self, begin: int) -> Iterator[list[str]]:
        """The FORMAT keys of each record."""
        for _, line in self._file.lines(begin):
            fields = line.split(b"\t", SAMPLES)
            if len(fields) > FORMAT:
                yield fields[FORMAT].decode(errors="replace").split(":")

    def _indexed_spans(self, index: Path, file: BgzfFile, begin: int) -> dict[str, Span]:
        """The index's spans by name. Each must start with a record of its own contig."""
        names, spans = read_index(index, file, begin)
        for number, span in spans.items():
            if number >= len(names) or self._position_at(span.begin, names[number]) is None:
                raise stale_index(index, self.path)
        by_name = {names[number]: span for number, span in spans.items()}
        if len(by_name) < len(spans):
            raise stale_index(index, self.path)
        return by_name

    def _position_at(self, offset: int, contig: str) -> int | None:
        """The position of the record at `offset`, if one of this contig starts there."""
        if isinstance(self._file, BgzfFile) and self._file.settle(offset) is None:
            return None
        _, line = next(self._file.lines(offset), (offset, b""))
        fields = line.split(b"\t", ID)
        is_record = len(fields) > ID and fields[CHROM] == contig.encode() and fields[POS].isdigit()
        return int(fields[POS]) if is_record else None

    def _check_ending(self) -> None:
        """Find a cut in the last line now, not after the other chromosomes are done."""
        if self.seekable:
            contig, span = list(self._spans.items())[-1]
            past_last_mark = span.marks[-1].position + 1
            for piece in self.pieces(contig, start=past_last_mark, end=0, columns=np.arange(1)):
                piece()

    def pieces(self, contig: str, start: int, end: int, columns: np.ndarray) -> Iterator[Piece]:
        begin = self._offset_before(contig, start)
        slots = np.full(len(self.samples), -1, np.int64)
        slots[columns] = np.arange(len(columns))
        span = self._spans[contig]
        scale = _PIECE_SCALE if len(self.samples) < _LARGE_COHORT else 1
        for task in self._file.pieces(begin, span.end, span.offset_after(end), scale):
            yield partial(self._parse, task, contig, slots, columns.astype(np.uint32))

    def _offset_before(self, contig: str, start: int) -> int:
        """Where to begin reading, so as to miss no record from position `start` on."""
        span = self._spans[contig]
        for mark in span.marks_before(start):
            if not self._index or mark.offset == span.begin:
                break
            # Trust the record, not the index, that nothing wanted lies before this place.
            position = self._position_at(mark.offset, contig)
            if position is None:
                raise stale_index(self._index, self.path)
            if position < start:
                break
        return mark.offset

    def _parse(self, task: LinesTask, contig: str, slots: np.ndarray, columns: np.ndarray) -> Block:
        """Read one piece, and check it. `slots` and `columns` are as in `read_records`."""
        lines = task()
        text = lines.text
        fields = text_kernels.split_lines(text, lines.newlines, SAMPLES, spaced=False)
        pos = checked_positions(self.path, text, fields, POS)
        for line in text_kernels.changes(text, fields[:, CHROM]):
            name = text_kernels.field_bytes(text, fields[line, CHROM])
            if self._index and name != contig.encode():
                raise stale_index(self._index, self.path)
        if len(fields) and text[-1] != text_kernels.NEWLINE:
            self._check_last_cell(text_kernels.field_bytes(text, fields[-1, SAMPLES]))
        alleles, owners = text_kernels.split_alleles(text, fields[:, ALT])
        first_rows = np.searchsorted(owners, np.arange(len(fields) + 1))
        kinds = records.dosage_kinds(self.field)
        dosages, codes, origins = vcf_kernels.read_records(
            text, fields, first_rows, kinds, slots, columns
        )
        records.require_sound(self.path, contig, pos, codes)
        alt = text_kernels.strings(text, alleles)
        return Block.of(
            pos=pos[owners],
            ids=text_kernels.strings(text, fields[owners, ID]),
            ref=text_kernels.strings(text, fields[owners, REF]),
            alt=alt,
            dosages=dosages,
            failed_filter=sites.fail_filter_in_text(text, fields[:, FILTER])[owners],
            extents=sites.extents_in_text(text, fields[:, INFO], owners, alt),
            **records.remarks(codes, origins, owners),
        )

    def _check_last_cell(self, cells: bytes) -> None:
        """Editors drop a final newline; a last cell shorter than every other one was cut."""
        *others, last = map(len, cells.split(b"\t"))
        if last < min(others, default=0):
            raise damaged(self.path, "its last line stops in the middle of a sample")
