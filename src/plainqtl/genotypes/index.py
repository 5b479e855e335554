"""Where each contig lies in a file: from a .tbi or .csi index, or from one pass over the lines."""

import gzip
import struct
from bisect import bisect_left
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path

import numpy as np

from plainqtl.errors import InputError
from plainqtl.genotypes import text_kernels
from plainqtl.genotypes.lines import FAR, BgzfFile, LinesTask, TextFile
from plainqtl.genotypes.reader import interleaved, unsorted
from plainqtl.limits import LAST_POSITION
from plainqtl.runtime.pool import Pool
from plainqtl.tables.text import DECOMPRESSION_ERRORS


@dataclass
class Span:
    """A contig's offsets. A mark is (position, offset, records before it in the file)."""

    begin: int
    end: int = FAR
    marks: list[tuple[int, int, int]] = field(default_factory=list)

    def marks_before(self, position: int) -> list[tuple[int, int, int]]:
        """Places from which `position` lies ahead, nearest first; at least the first mark."""
        return self.marks[: max(1, bisect_left(self.marks, (position,)))][::-1]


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
        names, spans = _parse_index(gzip.decompress(index.read_bytes()))
    except (*DECOMPRESSION_ERRORS, struct.error, ValueError) as error:
        raise stale_index(index, file.path) from error
    spans = dict(sorted(spans.items(), key=lambda item: item[1].begin))
    seams = [first_record, *(x for span in spans.values() for x in (span.begin, span.end)), FAR]
    settled = [offset if offset == FAR else file.settle(offset) for offset in seams]
    if None in settled or settled[::2] != settled[1::2]:
        raise stale_index(index, file.path)
    return names, spans


def _parse_index(data: bytes) -> tuple[list[str], dict[int, Span]]:
    """Both layouts are in the SAM/BAM specification's tabix and CSI documents."""
    tabix = data.startswith(b"TBI\1")
    if tabix:
        shift, depth, contigs, names_at = 14, 5, struct.unpack_from("<i", data, 4)[0], 32
        place = 36 + struct.unpack_from("<i", data, names_at)[0]
        names = data[36:place]
    elif data.startswith(b"CSI\1"):
        shift, depth, extra = struct.unpack_from("<3i", data, 4)
        names, place = data[44 : 16 + extra], 20 + extra
        contigs = struct.unpack_from("<i", data, 16 + extra)[0]
    else:
        raise ValueError("neither a tabix nor a CSI index")
    level_starts = [(8**level - 1) // 7 for level in range(depth + 2)]
    bin_head = struct.Struct("<Ii" if tabix else "<I8xi")
    spans = {}
    for contig in range(contigs):
        marks, end = [], 0
        bins, place = struct.unpack_from("<I", data, place)[0], place + 4
        for _ in range(bins):
            number, chunks = bin_head.unpack_from(data, place)
            offsets = struct.unpack_from(f"<{2 * chunks}Q", data, place + bin_head.size)
            place += bin_head.size + 16 * chunks
            if number < level_starts[-1] and offsets:
                level = bisect_left(level_starts, number + 1) - 1
                position = (number - level_starts[level]) << shift + 3 * (depth - level)
                marks.append((position, min(offsets), 0))
                end = max(end, *offsets)
        if tabix:
            place += 4 + 8 * struct.unpack_from("<I", data, place)[0]
        if marks:
            begin = min(offset for _, offset, _ in marks)
            spans[contig] = Span(begin, end, [(-1, begin, 0), *sorted(marks)])
    return names.decode(errors="replace").split("\0")[:-1], spans


def survey(
    file: TextFile, begin: int, columns: tuple[int, int], spaced: bool, pool: Pool
) -> tuple[dict[str, Span], int]:
    """The spans and the number of records, from reading every line's contig and position.

    `columns` says where those two are, and `spaced` that spaces separate fields too.
    """

    def look(task: LinesTask) -> list[tuple[str, np.ndarray, int]]:
        lines = task()
        fields = text_kernels.split_lines(lines.text, max(columns) + 1, spaced)
        pos = text_kernels.read_integers(lines.text, fields[:, columns[1]])
        if (bad := (pos < 0) | (pos > LAST_POSITION)).any():
            raise unreadable_line(file.path, lines.text, fields[bad.argmax(), 0, 0])
        tops = text_kernels.changes(lines.text, fields[:, columns[0]])
        return [
            (
                bytes(lines.text[slice(*fields[top, columns[0]])]).decode(errors="replace"),
                pos[top:stop],
                lines.offset_of(int(fields[top, 0, 0])),
            )
            for top, stop in pairwise([*tops, len(pos)])
        ]

    spans: dict[str, Span] = {}
    current, last, records = None, 0, 0
    for runs in pool.map(look, file.pieces(begin)):
        for contig, pos, offset in runs:
            if contig != current:
                if contig in spans:
                    raise interleaved(file.path, contig, pos[0])
                if current is not None:
                    spans[current].end = offset
                spans[contig], current, last = Span(offset), contig, 0
            require_sorted(file.path, contig, pos, last)
            spans[contig].marks.append((int(pos[0]), offset, records))
            last, records = pos[-1], records + len(pos)
    return spans, records


def require_sorted(path: Path, contig: str, pos: np.ndarray, last: int) -> None:
    steps = np.diff(pos, prepend=last)
    if (steps < 0).any():
        at = (steps < 0).argmax()
        raise unsorted(path, contig, pos[at], pos[at] - steps[at])


def unreadable_line(path: Path, text: np.ndarray, start: int) -> InputError:
    shown = bytes(text[start : start + 50]).split(b"\n")[0].decode(errors="replace")
    return InputError(
        f"{path} is truncated or malformed: the line that starts {shown!r} lacks fields, or a "
        f"position from 0 to {LAST_POSITION:,}."
    )
