"""BCF, through cyvcf2."""

import struct
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from itertools import islice, takewhile
from pathlib import Path
from typing import Any

import cyvcf2
import numpy as np
import pyarrow as pa

from plainqtl.errors import InputError, PlainqtlError
from plainqtl.genotypes import vcf_kernels
from plainqtl.genotypes.block import Block
from plainqtl.genotypes.index import Span, find_index, read_index, stale_index
from plainqtl.genotypes.lines import BgzfFile, open_text_file
from plainqtl.genotypes.reader import BLOCK_CELLS, Piece, choose_field, interleaved, unsorted
from plainqtl.genotypes.vcf import FAULTS, no_samples
from plainqtl.runtime.jit import bare_kernel
from plainqtl.runtime.log import log
from plainqtl.runtime.pool import Pool
from plainqtl.tables import text

_ABSENT_ALLELE = -2  # pads calls with fewer alleles than the record's most


class BcfReader:
    def __init__(self, path: Path, field: str, pool: Pool) -> None:
        self.path, self.files, file = path, [path], open_text_file(path)
        cyvcf2.cyvcf2.set_htslib_log_level(0)  # its faults reach us as exceptions
        self._index = find_index(path) if isinstance(file, BgzfFile) else None
        self.seekable = self._index is not None
        self._parked: tuple[int, Iterator[Any]] | None = None
        with self._faults():
            handle = cyvcf2.VCF(str(path))
            self.samples = list(handle.samples)
            if not self.samples:
                raise no_samples(path)
            declared = {key for key in ("GT", "DS") if f"##FORMAT=<ID={key}," in handle.raw_header}
            self.field = choose_field(path, field, (record.FORMAT for record in handle), declared)
            if self._index and isinstance(file, BgzfFile):
                _, spans = read_index(self._index, file, _first_record(file))
                names = _contig_names(handle)
                ends = {number: _last_record(file, span) for number, span in spans.items()}
                if any(number != end[0] or number not in names for number, end in ends.items()):
                    raise stale_index(self._index, path)
                self._last = {names[number]: end[1] for number, end in ends.items()}
                self.contigs = list(self._last)
            else:
                log.info("%s has no index: reading it once to find its contigs.", path)
                self._counts = self._survey()
                self.contigs = list(self._counts)

    @contextmanager
    def _faults(self) -> Iterator[None]:
        try:
            yield
        except (PlainqtlError, MemoryError):
            raise
        except Exception as error:  # cyvcf2 raises the bare class
            raise text.damaged(self.path, f"htslib cannot read it ({error})") from error

    def _survey(self) -> dict[str, int]:
        counts: dict[str, int] = {}
        current, last = None, 0
        for record in cyvcf2.VCF(str(self.path)):
            if current != record.CHROM:
                if record.CHROM in counts:
                    raise interleaved(self.path, record.CHROM, record.POS)
                current, last, counts[record.CHROM] = record.CHROM, 0, 0
            if last > record.POS:
                raise unsorted(self.path, record.CHROM, record.POS, last)
            last = record.POS
            counts[record.CHROM] += 1
        return counts

    def _records(self, contig: str, start: int) -> Iterator[Any]:
        if self._index:
            handle = cyvcf2.VCF(str(self.path))
            handle.set_index(str(self._index))
            name = f"{{{contig}}}" if ":" in contig else contig
            reached = start - 1
            for record in handle(f"{name}:{start}-" if start > 1 else name):
                reached = max(reached, record.POS)
                yield record
            if reached < self._last[contig]:  # cyvcf2 ends a query in silence where it meets damage
                raise text.damaged(self.path, f"htslib cannot read past {contig}:{reached}")
            return
        first = sum(map(self._counts.get, self.contigs[: self.contigs.index(contig)]))  # type: ignore[arg-type]
        parked, self._parked = self._parked, None
        reuse = parked is not None and parked[0] <= first
        done, records = parked if parked and reuse else (0, cyvcf2.VCF(str(self.path)))
        try:
            for record in islice(records, first + self._counts[contig] - done):
                done += 1
                if done > first and start <= record.POS:
                    yield record
        finally:
            self._parked = done, records

    def pieces(self, contig: str, start: int, end: int, columns: np.ndarray) -> Iterator[Piece]:
        records = takewhile(lambda record: end >= record.POS, self._records(contig, start))
        size = max(1, BLOCK_CELLS // len(self.samples))
        with self._faults():
            while batch := list(islice(records, size)):
                yield partial(self._decode, batch, columns)

    def _decode(self, records: list[Any], columns: np.ndarray) -> Block:
        alts = [record.ALT or ["."] for record in records]
        owners = np.repeat(np.arange(len(records)), [len(alt) for alt in alts])
        dosages = np.full((len(owners), len(columns)), np.nan, np.float32)
        codes, top = np.empty(len(records), np.int64), 0
        for index, (record, alt) in enumerate(zip(records, alts, strict=True)):
            code = codes[index] = self._fill(record, columns, dosages[top : top + len(alt)])
            if code in FAULTS:
                place = f"{record.CHROM}:{record.POS}"
                raise InputError(f"{self.path}: the record at {place} {FAULTS[code]}.")
            top += len(alt)
        return Block(
            np.array([record.POS for record in records], np.int64)[owners],
            pa.array([record.ID or "." for record in records], pa.string()).take(owners),
            pa.array([record.REF for record in records], pa.string()).take(owners),
            pa.array([allele for alt in alts for allele in alt], pa.string()),
            dosages,
            codes[owners] >= 0,
            np.maximum(codes[owners], 0) * (np.diff(owners, prepend=-1) > 0),
        )

    def _fill(self, record: Any, columns: np.ndarray, out: np.ndarray) -> int:
        """As the kernels for text do, and with their codes."""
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
        # Missing is a signalling NaN among floats, and a vast negative number among integers.
        out[:] = np.where(values >= -(2**30), values, np.nan)
        ploidies = np.full(len(columns), 2)
        if calls is not None:
            counted = np.count_nonzero(calls[columns, :-1] != _ABSENT_ALLELE, axis=1)
            ploidies = np.where((counted > 2) | (calls[columns, 0] >= 0), counted, 2)
        if (np.abs(out[:, ploidies <= 2] - 1) > 1 + vcf_kernels.DOSAGE_SLACK).any():
            return vcf_kernels.BAD_DOSAGE
        return vcf_kernels.to_diploid_scale(out, ploidies)


def _contig_names(handle: Any) -> dict[int, str]:
    """Contigs are numbered by their IDX tags, which may have gaps."""
    lines = [line.info(extra=True) for line in handle.header_iter() if line.type == "CONTIG"]
    tags = [{_text(key): _text(value) for key, value in line.items()} for line in lines]
    return {int(tag.get("IDX", at)): tag["ID"] for at, tag in enumerate(tags)}


def _last_record(file: BgzfFile, span: Span) -> tuple[int, int]:
    """The contig number and position of a span's last record; −1 if no record ends the span.

    A record starts with the lengths of its two parts, its contig, and its position from 0.
    """
    rest, ahead, last = b"", 0, (-1, -1)
    for offset, chunk in file.chunks(max(mark[1] for mark in span.marks)):
        if offset >= span.end:
            break
        rest += chunk[: span.end - offset]
        while ahead + 16 <= len(rest):
            shared, per_sample, contig, pos = struct.unpack_from("<IIii", rest, ahead)
            ahead, last = ahead + 8 + shared + per_sample, (contig, pos + 1)
        rest, ahead = rest[ahead:], max(0, ahead - len(rest))
    return (-1, -1) if rest or ahead else last


def _text(value: str | bytes) -> str:
    return value.decode() if isinstance(value, bytes) else value


def _first_record(file: BgzfFile) -> int:
    """The offset past the header: a magic string of 5 bytes, a length, and that much text."""
    ahead = None
    for offset, chunk in file.chunks(0):
        ahead = 9 + struct.unpack_from("<I", chunk, 5)[0] if ahead is None else ahead
        if ahead < len(chunk):
            return offset + ahead
        ahead -= len(chunk)
    raise InputError(f"{file.path} has a header but no variants.")


@bare_kernel
def _count_alleles(calls: np.ndarray, columns: np.ndarray, out: np.ndarray) -> int:
    """`calls` is [samples, most alleles + 1]; the last column is the phase."""
    most, polyploid = calls.shape[1] - 1, 0
    for slot in range(len(columns)):
        first = calls[columns[slot], 0]
        last = calls[columns[slot], 1] if most > 1 else _ABSENT_ALLELE
        last = first if last == _ABSENT_ALLELE else last
        many = most > 2 and calls[columns[slot], 2] != _ABSENT_ALLELE
        if max(first, last) > len(out):
            return vcf_kernels.BAD_ALLELE
        polyploid += many
        if not many and min(first, last) >= 0:
            for row in range(len(out)):
                out[row, slot] = (first == row + 1) + (last == row + 1)
    return polyploid
