"""Where each contig lies in a file: from a .tbi or .csi index, or from one pass over the lines."""

import gzip
import struct
from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from plainqtl.chromosomes import may_be_both_pars
from plainqtl.errors import InputError
from plainqtl.genotypes import text_kernels
from plainqtl.genotypes.lines import FAR, PIECE_BYTES, BgzfFile, LinesTask, TextFile
from plainqtl.genotypes.reader import interleaved, unsorted
from plainqtl.genotypes.text_kernels import START
from plainqtl.limits import LAST_POSITION
from plainqtl.runtime.pool import Pool
from plainqtl.tables.text import DECOMPRESSION_ERRORS

# Both layouts of index are in the SAM/BAM specification's tabix and CSI documents.
_TABIX_HEAD = struct.Struct("<4xi24xi")  # the number of contigs, and the length of their names
_CSI_HEAD = struct.Struct("<4x3i")  # the shift, the depth, and the length of the extra data
_CSI_NAMES_AT = _CSI_HEAD.size + 28  # the extra data of a text file repeats tabix's settings
_TABIX_BIN_HEAD = 8  # bytes: first the bin's number, and last how many pairs of offsets follow
_CSI_BIN_HEAD = 16
_COUNT = struct.Struct("<I")
_SIGNED_COUNT = struct.Struct("<i")
_OFFSET_BYTES = 8
_TABIX_SHIFT = 14
_TABIX_DEPTH = 5
_BITS_PER_LEVEL = 3  # each bin divides into eight
_MOST_DEPTH = 10  # the numbers of deeper bins would not fit in their 32 bits
_MOST_POSITION_BITS = 63
_LARGEST_INDEX = 1 << 29  # decompressed; that of a human genome takes a few megabytes
_SHOWN_BYTES = 50  # of a bad line


class Mark(NamedTuple):
    """A place from which a contig can be read."""

    position: int
    offset: int
    records_before: int = 0  # in the whole file; only `survey` counts them


@dataclass
class Span:
    """A contig's offsets, and its marks by rising position."""

    begin: int
    end: int = FAR
    marks: list[Mark] = field(default_factory=list)

    def marks_before(self, position: int) -> Iterator[Mark]:
        """Places from which `position` lies ahead, nearest first; at least the first mark."""
        count = max(1, self._count_before(position))
        return (self.marks[index] for index in reversed(range(count)))

    def offset_after(self, position: int) -> int:
        """A guess at where the first record beyond `position` lies."""
        count = self._count_before(position + 1)
        # A wide bin's first record may lie far into it; a narrow bin's mark follows soon.
        following = self.marks[count : count + _MOST_DEPTH]
        return min((mark.offset for mark in following), default=FAR)

    def _count_before(self, position: int) -> int:
        return bisect_left(self.marks, position, key=lambda mark: mark.position)


class Survey(NamedTuple):
    spans: dict[str, Span]
    records: int
    left_out: int  # of those records


class _IndexHeader(NamedTuple):
    is_tabix: bool
    shift: int  # the smallest bins cover 2^shift bases
    depth: int  # levels of bins below the one that covers everything
    contigs: int
    names: bytes  # each ends in a zero byte
    size: int  # in bytes


class _Run(NamedTuple):
    """Consecutive lines of one contig."""

    contig: str
    pos: np.ndarray
    offset: int
    lines_before: int  # in its piece


def find_index(path: Path) -> Path | None:
    indexes = [Path(f"{path}{suffix}") for suffix in (".csi", ".tbi")]
    present = [index for index in indexes if index.is_file()]
    return max(present, key=lambda index: index.stat().st_mtime) if present else None


def stale_index(index: Path, path: Path) -> InputError:
    return InputError(
        f"The index {index} does not match {path}. Make it again with `bcftools index -f`, "
        "or remove it."
    )


def read_index(index: Path, file: BgzfFile, first_record: int) -> tuple[list[str], dict[int, Span]]:
    """The index's contig names, if it has any, and the spans by contig number, in file order.

    The spans must tile the file from its first record to its end, or the index is another file's.
    """
    try:
        names, spans = _parse_index(_decompressed(index))
    except (*DECOMPRESSION_ERRORS, struct.error, ValueError) as error:
        raise stale_index(index, file.path) from error
    spans = dict(sorted(spans.items(), key=lambda item: item[1].begin))
    seams = [first_record]
    for span in spans.values():
        seams += [span.begin, span.end]
    seams.append(FAR)
    settled = [offset if offset == FAR else file.settle(offset) for offset in seams]
    ends, next_beginnings = settled[::2], settled[1::2]
    if None in settled or ends != next_beginnings:
        raise stale_index(index, file.path)
    return names, spans


def _decompressed(index: Path) -> bytes:
    with gzip.open(index) as file:
        parts = []
        for _ in range(0, _LARGEST_INDEX, PIECE_BYTES):
            parts.append(file.read(PIECE_BYTES))
            if not parts[-1]:
                return b"".join(parts)
    raise ValueError("too large for an index")


def _require_plausible(header: _IndexHeader, size: int) -> None:
    """Before anything is sized by its numbers, here or in htslib."""
    position_bits = header.shift + _BITS_PER_LEVEL * header.depth
    if not (0 <= header.depth <= _MOST_DEPTH and header.shift >= 0):
        raise ValueError("absurd bins")
    if position_bits > _MOST_POSITION_BITS:
        raise ValueError("absurd positions")
    if not (_CSI_HEAD.size < header.size <= size and 0 <= header.contigs <= size // _COUNT.size):
        raise ValueError("absurd sizes")


def _parse_header(data: bytes) -> _IndexHeader:
    if data.startswith(b"TBI\1"):
        contigs, names_bytes = _TABIX_HEAD.unpack_from(data)
        size = _TABIX_HEAD.size + names_bytes
        return _IndexHeader(
            is_tabix=True,
            shift=_TABIX_SHIFT,
            depth=_TABIX_DEPTH,
            contigs=contigs,
            names=data[_TABIX_HEAD.size : size],
            size=size,
        )
    if data.startswith(b"CSI\1"):
        shift, depth, extra_bytes = _CSI_HEAD.unpack_from(data)
        extra_end = _CSI_HEAD.size + extra_bytes
        (contigs,) = _SIGNED_COUNT.unpack_from(data, extra_end)
        return _IndexHeader(
            is_tabix=False,
            shift=shift,
            depth=depth,
            contigs=contigs,
            names=data[_CSI_NAMES_AT:extra_end],
            size=extra_end + _SIGNED_COUNT.size,
        )
    raise ValueError("neither a tabix nor a CSI index")


def _parse_index(data: bytes) -> tuple[list[str], dict[int, Span]]:
    """The contig names, and the span of each contig that has records. Each bin gives a mark."""
    header = _parse_header(data)
    _require_plausible(header, len(data))
    head_bytes = _TABIX_BIN_HEAD if header.is_tabix else _CSI_BIN_HEAD
    place = header.size
    spans = {}
    for contig in range(header.contigs):
        (bins,) = _COUNT.unpack_from(data, place)
        place += _COUNT.size
        bounds = [place]
        for _ in range(bins):
            (pairs,) = _COUNT.unpack_from(data, place + head_bytes - _COUNT.size)
            place += head_bytes + 2 * _OFFSET_BYTES * pairs
            bounds.append(place)
        if place > len(data):
            raise ValueError("it ends within a bin")
        if header.is_tabix:  # pass over its linear index
            (intervals,) = _COUNT.unpack_from(data, place)
            place += _COUNT.size + _OFFSET_BYTES * intervals
        if bins and (span := _span_of_bins(data, np.array(bounds), head_bytes, header)):
            spans[contig] = span
    if len(data) - place not in (0, _OFFSET_BYTES):  # a count of unplaced records may follow
        raise ValueError("its counts do not fit its size")
    names = header.names.decode(errors="replace").split("\0")[:-1]
    return names, spans


def _span_of_bins(
    data: bytes, bounds: np.ndarray, head_bytes: int, header: _IndexHeader
) -> Span | None:
    """From the bins of one contig, which lie between those places in the index."""
    words = np.frombuffer(data, "<u4", (bounds[-1] - bounds[0]) // 4, bounds[0])
    starts = (bounds[:-1] - bounds[0]) // 4
    numbers = words[starts].astype(np.int64)
    counts = (np.diff(bounds) - head_bytes) // _OFFSET_BYTES
    is_offset = np.ones(len(words), bool)
    is_offset[starts[:, None] + np.arange(head_bytes // 4)] = False
    # Bins are numbered level by level. One beyond the last level holds only statistics.
    level_starts = (8 ** np.arange(header.depth + 2) - 1) // 7
    has_records = (numbers < level_starts[-1]) & (counts > 0)
    if not has_records.any():
        return None
    offsets = words[is_offset].view("<u8")[np.repeat(has_records, counts)]
    numbers = numbers[has_records]
    counts = counts[has_records]
    firsts = np.minimum.reduceat(offsets, np.cumsum(counts) - counts)
    levels = np.searchsorted(level_starts, numbers, "right") - 1
    width_bits = header.shift + _BITS_PER_LEVEL * (header.depth - levels)
    positions = (numbers - level_starts[levels]) << width_bits
    order = np.lexsort((firsts, positions))
    marks = map(Mark, positions[order].tolist(), firsts[order].tolist())
    begin = int(firsts.min())
    before_all = Mark(position=-1, offset=begin)
    return Span(begin, int(offsets.max()), [before_all, *marks])


def survey(file: TextFile, begin: int, columns: tuple[int, int], plink: bool, pool: Pool) -> Survey:
    """Read every line's contig and position, which are in `columns`.

    In `plink`'s files, spaces separate fields too, a negative position leaves its line out, and
    the two pseudo-autosomal regions may have one name, with X between them.
    """
    contig_column, pos_column = columns

    def find_runs(task: LinesTask) -> tuple[list[_Run], int]:
        lines = task()
        fields = text_kernels.split_lines(lines.text, lines.newlines, max(columns) + 1, plink)
        kept = np.arange(len(fields))
        if plink:
            kept = kept[~is_negative(lines.text, fields[:, pos_column])]
        pos = checked_positions(file.path, lines.text, fields[kept], pos_column)
        run_starts = text_kernels.changes(lines.text, fields[kept, contig_column])
        runs = []
        for first, stop in pairwise([*run_starts, len(pos)]):
            line = int(kept[first])
            contig = text_kernels.field_bytes(lines.text, fields[line, contig_column])
            offset = lines.offset_of(int(fields[line, 0, START]))
            runs.append(_Run(contig.decode(errors="replace"), pos[first:stop], offset, line))
        return runs, len(fields)

    spans: dict[str, Span] = {}
    last: dict[str, int] = {}
    current = None
    records = 0
    placed = 0
    for runs, line_count in pool.map(find_runs, file.pieces(begin)):
        for contig, pos, offset, lines_before in runs:
            if contig != current:
                if contig in spans and not (plink and may_be_both_pars(contig)):
                    raise interleaved(file.path, contig, pos[0])
                if current is not None:
                    spans[current].end = offset
                spans.setdefault(contig, Span(offset)).end = FAR
                current = contig
            require_sorted(file.path, contig, pos, last.get(contig, 0))
            spans[contig].marks.append(Mark(int(pos[0]), offset, records + lines_before))
            last[contig] = pos[-1]
            placed += len(pos)
        records += line_count
    return Survey(spans, records, left_out=records - placed)


def is_negative(text: np.ndarray, fields: np.ndarray) -> np.ndarray:
    """Which fields are a minus sign and a whole number."""
    negative = text.take(fields[:, START], mode="clip") == ord("-")
    digits = fields[negative]
    digits[:, START] += 1
    negative[negative] = text_kernels.read_integers(text, digits) >= 0
    return negative


def checked_positions(path: Path, text: np.ndarray, fields: np.ndarray, column: int) -> np.ndarray:
    """The position in that column of each line that `split_lines` found."""
    pos = text_kernels.read_integers(text, fields[:, column])
    bad = (pos < 0) | (pos > LAST_POSITION)
    if bad.any():
        raise unreadable_line(path, text, fields[bad.argmax(), 0, START])
    return pos


def require_sorted(path: Path, contig: str, pos: np.ndarray, last: int) -> None:
    before = np.concatenate([[last], pos[:-1]])
    falls = pos < before
    if falls.any():
        at = falls.argmax()
        raise unsorted(path, contig, pos[at], before[at])


def unreadable_line(path: Path, text: np.ndarray, start: int) -> InputError:
    shown = bytes(text[start : start + _SHOWN_BYTES]).split(b"\n")[0].decode(errors="replace")
    return InputError(
        f"{path} is truncated or malformed: the line that starts {shown!r} lacks fields, or a "
        f"position from 0 to {LAST_POSITION:,}."
    )
