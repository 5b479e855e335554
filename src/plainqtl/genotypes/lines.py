"""Large text files as independent pieces of whole lines: plain, bgzipped, or one long stream.

An *offset* marks a place in the text. In a bgzipped file it is the block's place in the file,
shifted 16 bits left, plus the place within the block, as in tabix indexes.
"""

import os
import struct
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO

import deflate
import numpy as np

from plainqtl.errors import InputError
from plainqtl.limits import LONGEST_GENOTYPE_LINE
from plainqtl.tables import text

PIECE_BYTES = 1 << 22
FAR = 1 << 62
_LARGEST_BLOCK = 1 << 16


@dataclass(frozen=True)
class Lines:
    """Whole lines; only the file's last may lack its newline."""

    text: np.ndarray  # uint8
    offset_of: Callable[[int], int]  # the offset of a place in `text`


LinesTask = Callable[[], Lines]
Chunks = Iterator[tuple[int, bytes]]  # consecutive stretches of text, each with its offset


class TextFile:
    """A plain file, and the cutting into lines that the others share."""

    seekable = True

    def __init__(self, path: Path) -> None:
        self.path, self.size = path, path.stat().st_size

    def pieces(self, begin: int, end: int = FAR) -> Iterator[LinesTask]:
        """The lines from the one that starts at `begin`, up to `end`, also the start of a line."""
        for start in range(begin, min(end, self.size), PIECE_BYTES):
            yield partial(self._cut, start, min(start + PIECE_BYTES, end), start == begin, end)

    def lines(self, begin: int = 0) -> Iterator[tuple[int, bytes]]:
        """Line by line, with each one's offset: for headers and spot checks."""
        parts: list[bytes] = []
        first = begin
        for offset, chunk in self.chunks(begin):
            place = 0
            while place < len(chunk):
                first = first if parts else offset + place
                stop = chunk.find(b"\n", place) + 1 or len(chunk)
                parts.append(chunk[place:stop])
                self._check_length(parts)
                if parts[-1].endswith(b"\n"):
                    yield first, b"".join(parts)
                    parts = []
                place = stop
        if parts:
            yield first, b"".join(parts)

    def chunks(self, begin: int) -> Chunks:
        with self.path.open("rb") as file:
            file.seek(begin)
            while chunk := file.read(_LARGEST_BLOCK):
                yield begin, chunk
                begin += len(chunk)

    def _cut(self, start: int, stop: int, first: bool, end: int) -> Lines:
        """The lines that follow a newline lying between the offsets `start` and `stop`."""
        offsets: list[int] = []
        parts: list[bytes] = []
        owned = 0
        for offset, chunk in self.chunks(start):
            if offset >= end:
                break
            chunk = chunk[: end - offset]
            inside = min(len(chunk), max(0, stop - offset))
            newline = chunk.find(b"\n", inside)
            offsets.append(offset)
            parts.append(chunk[: newline + 1] if newline >= 0 else chunk)
            owned += inside
            if newline >= 0:
                break
            self._check_length(parts)
        joined = b"".join(parts)
        skip = 0 if first else joined.find(b"\n", 0, owned) + 1 or len(joined)
        tops = np.cumsum([0, *map(len, parts)])

        def offset_of(place: int) -> int:
            part = int(np.searchsorted(tops[:-1], place + skip, "right")) - 1
            return offsets[part] + place + skip - int(tops[part])

        return Lines(np.frombuffer(joined, np.uint8)[skip:], offset_of)

    def _check_length(self, parts: list[bytes]) -> None:
        if len(parts) % 256 == 0 and sum(map(len, parts)) > LONGEST_GENOTYPE_LINE + PIECE_BYTES:
            raise self._too_long()

    def _too_long(self) -> InputError:
        return InputError(
            f"{self.path} has a line longer than the limit of {LONGEST_GENOTYPE_LINE >> 20} MB. "
            "Keep only the samples and fields you need, with `bcftools view` and `annotate`."
        )


class BgzfFile(TextFile):
    """Each piece decompresses its own blocks, so reading scales with the threads."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        text.require_bgzf_end(path)

    def pieces(self, begin: int, end: int = FAR) -> Iterator[LinesTask]:
        start, held = begin, 0
        for place, block in self._blocks(begin >> 16):
            if place << 16 >= end:
                break
            if held >= PIECE_BYTES:
                yield partial(self._cut, start, place << 16, start == begin, end)
                start, held = place << 16, 0
            held += _text_size(block)
        yield partial(self._cut, start, end, start == begin, end)

    def settle(self, offset: int) -> int | None:
        """The one spelling of an offset (FAR at the end of the text), or None if it is none."""
        within = offset & 0xFFFF
        if offset == self.size << 16:
            return FAR
        with self.path.open("rb") as file:
            if not text.is_bgzf(os.pread(file.fileno(), 18, offset >> 16)):
                return None
        for place, block in self._blocks(offset >> 16):
            if within != _text_size(block):
                return place << 16 | within if within < _text_size(block) else None
            within = 0
        return FAR

    def _blocks(self, place: int) -> Iterator[tuple[int, memoryview]]:
        with self.path.open("rb", buffering=0) as file:
            while place < self.size:
                data, used = memoryview(os.pread(file.fileno(), 4 * _LARGEST_BLOCK, place)), 0
                while used + 18 <= len(data) and text.is_bgzf(bytes(data[used : used + 18])):
                    size = struct.unpack_from("<H", data, used + 16)[0] + 1
                    if used + size > len(data) or size < 26:
                        break
                    yield place + used, data[used : used + size]
                    used += size
                if not used:
                    raise text.damaged(self.path, f"no bgzip block starts at byte {place:,}")
                place += used

    def chunks(self, begin: int) -> Chunks:
        within = begin & 0xFFFF
        for place, block in self._blocks(begin >> 16):
            try:
                if _text_size(block) > _LARGEST_BLOCK:
                    raise ValueError
                if _text_size(block) > within:
                    chunk = deflate.gzip_decompress(block)
                    yield place << 16 | within, chunk[within:] if within else chunk
            except (deflate.DeflateError, ValueError) as error:
                raise text.damaged(self.path, f"the block at byte {place:,} is corrupt") from error
            within = 0


def _text_size(block: memoryview) -> int:
    return int.from_bytes(block[-4:], "little")


class StreamFile(TextFile):
    """Ordinary gzip or zstd: read in order, on one thread, from the start or from the last stop."""

    seekable = False

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._parked: tuple[int, IO[bytes]] | None = None

    def pieces(self, begin: int, end: int = FAR) -> Iterator[LinesTask]:
        for offset, chunk in self._read(begin, end, PIECE_BYTES):
            lines = Lines(np.frombuffer(chunk, np.uint8), offset.__add__)
            yield partial(lambda ready: ready, lines)

    def chunks(self, begin: int) -> Chunks:
        return self._read(begin, FAR, _LARGEST_BLOCK)

    def _read(self, begin: int, end: int, size: int) -> Chunks:
        parked, self._parked = self._parked, None
        reuse = parked is not None and parked[0] <= begin
        place, file = parked if parked and reuse else (0, text.open_decompressed(self.path))
        try:
            while place < begin and (skipped := len(file.read(min(begin - place, PIECE_BYTES)))):
                place += skipped
            while place < end and (chunk := file.read(min(size, end - place))):
                if not chunk.endswith(b"\n"):
                    rest = file.readline(LONGEST_GENOTYPE_LINE)
                    if len(rest) == LONGEST_GENOTYPE_LINE:
                        raise self._too_long()
                    chunk += rest
                place += len(chunk)
                yield place - len(chunk), chunk
        except (*text.DECOMPRESSION_ERRORS, OSError) as error:
            raise text.damaged(self.path, error) from error
        finally:
            self._parked = place, file


def open_text_file(path: Path) -> TextFile:
    start = text.first_bytes(path)
    if text.is_bgzf(start):
        return BgzfFile(path)
    return (
        StreamFile(path) if start.startswith((text.GZIP_MAGIC, text.ZSTD_MAGIC)) else TextFile(path)
    )
