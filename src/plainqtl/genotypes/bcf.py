"""BCF, through cyvcf2."""

import struct
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import cyvcf2
import numpy as np

from plainqtl.errors import InputError, PlainqtlError
from plainqtl.genotypes.bcf_records import decode
from plainqtl.genotypes.block import Block
from plainqtl.genotypes.index import Span, find_index, read_index, stale_index
from plainqtl.genotypes.lines import BgzfFile, open_text_file
from plainqtl.genotypes.reader import BLOCK_CELLS, Piece, interleaved, unsorted
from plainqtl.genotypes.records import KEYS, choose_field, no_samples
from plainqtl.runtime.log import log
from plainqtl.runtime.pool import Pool
from plainqtl.tables import text

_FILE_HEAD = struct.Struct("<5xI")  # a magic string, and the length of the header's text
_RECORD_HEAD = struct.Struct("<IIii")  # the lengths of two parts, the contig, the position from 0
_LENGTHS_BYTES = 8  # those two lengths do not count themselves


class _Locus(NamedTuple):
    contig_number: int
    pos: int


class _Stretch(NamedTuple):
    """What is known of one contig's records."""

    last_pos: int
    span: Span | None  # None without an index


@dataclass
class _Cursor:
    """An open file, and the record that it has come to: None at the end."""

    handle: Any
    record: Any
    passed: tuple[int, int] = (-1, 0)  # the contig's rank and position of the record before


class BcfReader:
    def __init__(self, path: Path, field: str, pool: Pool) -> None:
        self.path = path
        self.files = [path]
        file = open_text_file(path)
        cyvcf2.cyvcf2.set_htslib_log_level(0)  # its faults reach us as exceptions
        self._index = find_index(path) if isinstance(file, BgzfFile) else None
        self.seekable = self._index is not None
        self._idle: list[_Cursor] = []  # opening the file again would parse every contig's name
        with self._faults():
            handle = cyvcf2.VCF(str(path))
            self.samples = list(handle.samples)
            if not self.samples:
                raise no_samples(path)
            header = handle.raw_header
            declared = {key for key in KEYS if f"##FORMAT=<ID={key}," in header}
            self.field = choose_field(path, field, (record.FORMAT for record in handle), declared)
            self.ref_is_known = "##INFO=<ID=PR," not in header  # PLINK's flag for a guess
            if self._index and isinstance(file, BgzfFile):
                self._stretches = _indexed_stretches(self._index, file, handle)
            else:
                log.info("%s has no index: reading it once to find its contigs.", path)
                self._stretches = self._survey()
        self.contigs = list(self._stretches)
        self._rank = {contig: rank for rank, contig in enumerate(self.contigs)}

    @contextmanager
    def _faults(self) -> Iterator[None]:
        """Report whatever htslib raises as damage to the file."""
        try:
            yield
        except (PlainqtlError, MemoryError):
            raise
        except Exception as error:  # cyvcf2 raises the bare class
            raise text.damaged(self.path, f"htslib cannot read it ({error})") from error

    def _survey(self) -> dict[str, _Stretch]:
        """From one pass that also checks the records' order."""
        last: dict[str, int] = {}
        current = None
        for record in cyvcf2.VCF(str(self.path)):
            if current != record.CHROM:
                if record.CHROM in last:
                    raise interleaved(self.path, record.CHROM, record.POS)
                current = record.CHROM
            elif last[record.CHROM] > record.POS:
                raise unsorted(self.path, record.CHROM, record.POS, last[record.CHROM])
            last[record.CHROM] = record.POS
        return {contig: _Stretch(pos, span=None) for contig, pos in last.items()}

    def pieces(self, contig: str, start: int, end: int, columns: np.ndarray) -> Iterator[Piece]:
        records = self._records(contig, start, end)
        size = max(1, BLOCK_CELLS // len(self.samples))
        with self._faults():
            while batch := list(islice(records, size)):
                yield partial(self._decode, batch, columns)

    def _decode(self, batch: list[Any], columns: np.ndarray) -> Block:
        with self._faults():
            return decode(self.path, self.field, batch, columns)

    def _records(self, contig: str, start: int, end: int) -> Iterator[Any]:
        """Read in the file's order. The index only finds a place to begin.

        A query of the index would lose the records at position 0, and end in silence at damage.
        """
        cursor = self._cursor_before(contig, start)
        rank = self._rank[contig]
        while cursor.record is not None:
            place = self._place(cursor.record)
            if place > (rank, end):
                break
            if place < cursor.passed:
                raise unsorted(self.path, cursor.record.CHROM, place[1], cursor.passed[1])
            if place >= (rank, start):
                yield cursor.record
            cursor.passed = place
            cursor.record = next(cursor.handle, None)
        else:
            if cursor.passed < (rank, self._stretches[contig].last_pos):
                raise text.damaged(self.path, f"htslib cannot read {contig} to its end")
        self._idle.append(cursor)

    def _place(self, record: Any) -> tuple[int, int]:
        return self._rank[record.CHROM], record.POS

    def _cursor_before(self, contig: str, start: int) -> _Cursor:
        """One that has passed no record of the contig from `start` on."""
        wanted = self._rank[contig], start
        try:
            cursor = self._idle.pop()
        except IndexError:
            cursor = self._opened()
        if self._index:
            for name, pos in self._places_before(contig, start):
                region = f"{{{name}}}" if ":" in name else name
                found = next(cursor.handle(f"{region}:{max(pos, 1)}-"), None)
                if found is not None and self._place(found) < wanted:
                    return _Cursor(cursor.handle, found)
        elif cursor.passed < wanted:
            return cursor
        return self._opened()

    def _places_before(self, contig: str, start: int) -> Iterator[tuple[str, int]]:
        """Where the index may have a record that comes before `start`, nearest first."""
        span = self._stretches[contig].span
        for mark in span.marks_before(start) if span else []:
            yield contig, mark.position
        for rank in range(self._rank[contig] - 1, -1, -1):
            yield self.contigs[rank], self._stretches[self.contigs[rank]].last_pos

    def _opened(self) -> _Cursor:
        handle = cyvcf2.VCF(str(self.path))
        if self._index:
            handle.set_index(str(self._index))
        return _Cursor(handle, next(handle, None))


def _indexed_stretches(index: Path, file: BgzfFile, handle: Any) -> dict[str, _Stretch]:
    """In the file's order. Checks the index too."""
    _, spans = read_index(index, file, _first_record(file))
    names = _contig_names(handle)
    stretches = {}
    for number, span in spans.items():
        last = _last_record(file, span)
        if last is None or last.contig_number != number or number not in names:
            raise stale_index(index, file.path)
        stretches[names[number]] = _Stretch(last.pos, span)
    return stretches


def _contig_names(handle: Any) -> dict[int, str]:
    """Contigs are numbered by their IDX tags, which may have gaps."""
    lines = [line for line in handle.header_iter() if line.type == "CONTIG"]
    names = {}
    for place, line in enumerate(lines):
        tags = {_text(key): _text(value) for key, value in line.info(extra=True).items()}
        names[int(tags.get("IDX", place))] = tags["ID"]
    return names


def _last_record(file: BgzfFile, span: Span) -> _Locus | None:
    """Where a span's last record lies; None if no record ends the span."""
    unread = b""
    next_record = 0  # its place in `unread`, or beyond it
    last = None
    for offset, chunk in file.chunks(max(mark.offset for mark in span.marks)):
        if offset >= span.end:
            break
        unread += chunk[: span.end - offset]
        while next_record + _RECORD_HEAD.size <= len(unread):
            shared, per_sample, contig, pos = _RECORD_HEAD.unpack_from(unread, next_record)
            last = _Locus(contig, pos + 1)
            next_record += _LENGTHS_BYTES + shared + per_sample
        passed = min(next_record, len(unread))
        unread = unread[passed:]
        next_record -= passed
    return None if unread or next_record else last


def _text(value: str | bytes) -> str:
    return value.decode() if isinstance(value, bytes) else value


def _first_record(file: BgzfFile) -> int:
    """The offset past the header."""
    ahead = None
    for offset, chunk in file.chunks(0):
        if ahead is None:
            (text_bytes,) = _FILE_HEAD.unpack_from(chunk)
            ahead = _FILE_HEAD.size + text_bytes
        if ahead < len(chunk):
            return offset + ahead
        ahead -= len(chunk)
    raise InputError(f"{file.path} has a header but no variants.")
