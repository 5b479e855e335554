"""BCF, through cyvcf2."""

import struct
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from itertools import islice, takewhile
from pathlib import Path
from typing import Any, NamedTuple

import cyvcf2
import numpy as np
import pyarrow as pa

from plainqtl.errors import InputError, PlainqtlError
from plainqtl.genotypes import vcf_kernels
from plainqtl.genotypes.block import Block, polyploid_calls
from plainqtl.genotypes.index import Span, find_index, read_index, stale_index
from plainqtl.genotypes.lines import BgzfFile, open_text_file
from plainqtl.genotypes.reader import BLOCK_CELLS, Piece, choose_field, interleaved, unsorted
from plainqtl.genotypes.vcf import FAULTS, no_samples
from plainqtl.runtime.jit import bare_kernel
from plainqtl.runtime.log import log
from plainqtl.runtime.pool import Pool
from plainqtl.tables import text

_ABSENT_ALLELE = -2  # pads calls with fewer alleles than the record's most
# Missing is a signalling NaN among floats, and a vast negative number among integers.
_LOWEST_PRESENT_VALUE = -(2**30)
_FILE_HEAD = struct.Struct("<5xI")  # a magic string, and the length of the header's text
_RECORD_HEAD = struct.Struct("<IIii")  # the lengths of two parts, the contig, the position from 0
_LENGTHS_BYTES = 8  # those two lengths do not count themselves


class _Locus(NamedTuple):
    contig_number: int
    pos: int


class _Parked(NamedTuple):
    """Where the reading of a file without an index stopped."""

    done: int  # records
    records: Iterator[Any]


class BcfReader:
    def __init__(self, path: Path, field: str, pool: Pool) -> None:
        self.path = path
        self.files = [path]
        file = open_text_file(path)
        cyvcf2.cyvcf2.set_htslib_log_level(0)  # its faults reach us as exceptions
        self._index = find_index(path) if isinstance(file, BgzfFile) else None
        self.seekable = self._index is not None
        self._parked: _Parked | None = None
        with self._faults():
            handle = cyvcf2.VCF(str(path))
            self.samples = list(handle.samples)
            if not self.samples:
                raise no_samples(path)
            declared = {key for key in ("GT", "DS") if f"##FORMAT=<ID={key}," in handle.raw_header}
            self.field = choose_field(path, field, (record.FORMAT for record in handle), declared)
            if self._index and isinstance(file, BgzfFile):
                self._last_pos = _last_positions(self._index, file, handle)
                self.contigs = list(self._last_pos)
            else:
                log.info("%s has no index: reading it once to find its contigs.", path)
                self._counts = self._survey()
                self.contigs = list(self._counts)

    @contextmanager
    def _faults(self) -> Iterator[None]:
        """Report whatever htslib raises as damage to the file."""
        try:
            yield
        except (PlainqtlError, MemoryError):
            raise
        except Exception as error:  # cyvcf2 raises the bare class
            raise text.damaged(self.path, f"htslib cannot read it ({error})") from error

    def _survey(self) -> dict[str, int]:
        """The number of records of each contig, from one pass that also checks their order."""
        counts: dict[str, int] = {}
        current = None
        last = 0
        for record in cyvcf2.VCF(str(self.path)):
            if current != record.CHROM:
                if record.CHROM in counts:
                    raise interleaved(self.path, record.CHROM, record.POS)
                current = record.CHROM
                counts[current] = 0
                last = 0
            if last > record.POS:
                raise unsorted(self.path, record.CHROM, record.POS, last)
            last = record.POS
            counts[record.CHROM] += 1
        return counts

    def _query(self, contig: str, start: int) -> Iterator[Any]:
        """The contig's records from `start` on, through the index."""
        handle = cyvcf2.VCF(str(self.path))
        handle.set_index(str(self._index))
        name = f"{{{contig}}}" if ":" in contig else contig
        region = f"{name}:{start}-" if start > 1 else name
        reached = start - 1
        for record in handle(region):
            reached = max(reached, record.POS)
            yield record
        if reached < self._last_pos[contig]:  # cyvcf2 ends a query in silence where it meets damage
            raise text.damaged(self.path, f"htslib cannot read past {contig}:{reached}")

    def _read_in_order(self, contig: str, start: int) -> Iterator[Any]:
        """The same without an index: on from the last stop if that is not too far, or anew."""
        earlier_contigs = self.contigs[: self.contigs.index(contig)]
        first = sum(self._counts[name] for name in earlier_contigs)
        parked = self._parked
        self._parked = None
        if parked is None or parked.done > first:
            parked = _Parked(done=0, records=cyvcf2.VCF(str(self.path)))
        done, records = parked
        try:
            for record in islice(records, first + self._counts[contig] - done):
                done += 1
                if done > first and start <= record.POS:
                    yield record
        finally:
            self._parked = _Parked(done, records)

    def pieces(self, contig: str, start: int, end: int, columns: np.ndarray) -> Iterator[Piece]:
        read = self._query if self._index else self._read_in_order
        records = takewhile(lambda record: end >= record.POS, read(contig, start))
        size = max(1, BLOCK_CELLS // len(self.samples))
        with self._faults():
            while batch := list(islice(records, size)):
                yield partial(self._decode, batch, columns)

    def _decode(self, records: list[Any], columns: np.ndarray) -> Block:
        alts = [record.ALT or ["."] for record in records]
        owners = np.repeat(np.arange(len(records)), [len(alt) for alt in alts])
        dosages = np.full((len(owners), len(columns)), np.nan, np.float32)
        codes = np.empty(len(records), np.int64)
        first_row = 0
        for index, (record, alt) in enumerate(zip(records, alts, strict=True)):
            code = self._fill(record, columns, dosages[first_row : first_row + len(alt)])
            if code in FAULTS:
                place = f"{record.CHROM}:{record.POS}"
                raise InputError(f"{self.path}: the record at {place} {FAULTS[code]}.")
            codes[index] = code
            first_row += len(alt)
        return Block(
            pos=np.array([record.POS for record in records], np.int64)[owners],
            ids=pa.array([record.ID or "." for record in records], pa.string()).take(owners),
            ref=pa.array([record.REF for record in records], pa.string()).take(owners),
            alt=pa.array([allele for alt in alts for allele in alt], pa.string()),
            dosages=dosages,
            has_field=codes[owners] >= 0,
            polyploid=polyploid_calls(codes, owners),
        )

    def _fill(self, record: Any, columns: np.ndarray, out: np.ndarray) -> int:
        """Write one record's dosages to `out`, as the kernels for text do, and with their codes."""
        keys = record.FORMAT
        if self.field not in keys:
            return vcf_kernels.NO_FIELD
        calls = record.genotype.array() if "GT" in keys else None
        if calls is not None and self.field == "GT":
            return _count_alleles(calls, columns, out)
        values = record.format("DS")
        if values is None or values.dtype.kind not in "fi" or values.shape[1] != len(out):
            return vcf_kernels.NO_FIELD
        values = values[columns].T
        out[:] = np.where(values >= _LOWEST_PRESENT_VALUE, values, np.nan)
        ploidies = np.full(len(columns), 2)
        if calls is not None:
            alleles = calls[columns, :-1]
            counted = np.count_nonzero(alleles != _ABSENT_ALLELE, axis=1)
            is_called = alleles[:, 0] >= 0
            ploidies = np.where((counted > 2) | is_called, counted, 2)
        distance_from_one = np.abs(out[:, ploidies <= 2] - 1)
        if (distance_from_one > 1 + vcf_kernels.DOSAGE_SLACK).any():
            return vcf_kernels.BAD_DOSAGE
        return vcf_kernels.to_diploid_scale(out, ploidies)


def _last_positions(index: Path, file: BgzfFile, handle: Any) -> dict[str, int]:
    """The position of each contig's last record, in the file's order. Checks the index too."""
    _, spans = read_index(index, file, _first_record(file))
    names = _contig_names(handle)
    ends = {number: _last_record(file, span) for number, span in spans.items()}
    positions = {}
    for number, last in ends.items():
        if last is None or last.contig_number != number or number not in names:
            raise stale_index(index, file.path)
        positions[names[number]] = last.pos
    return positions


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


@bare_kernel
def _count_alleles(calls: np.ndarray, columns: np.ndarray, out: np.ndarray) -> int:
    """`calls` is [samples, most alleles + 1]; the last column is the phase."""
    most = calls.shape[1] - 1
    polyploid = 0
    for slot in range(len(columns)):
        first = calls[columns[slot], 0]
        last = calls[columns[slot], 1] if most > 1 else _ABSENT_ALLELE
        if last == _ABSENT_ALLELE:  # a haploid call counts twice
            last = first
        is_polyploid = most > 2 and calls[columns[slot], 2] != _ABSENT_ALLELE
        if max(first, last) > len(out):
            return vcf_kernels.BAD_ALLELE
        polyploid += is_polyploid
        if not is_polyploid and min(first, last) >= 0:
            for row in range(len(out)):
                out[row, slot] = (first == row + 1) + (last == row + 1)
    return polyploid
