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
from typing import IO, Any, NamedTuple

import deflate
import numpy as np

from plainqtl.errors import InputError
from plainqtl.genotypes.inflate import inflate_blocks
from plainqtl.limits import LONGEST_GENOTYPE_LINE
from plainqtl.tables import text

PIECE_BYTES = 1 << 22
FAR = 1 << 62  # an offset beyond the end of any file
_BLOCK_BITS = 16
_LARGEST_BLOCK = 1 << _BLOCK_BITS
_READ_BYTES = 4 * _LARGEST_BLOCK
_LEAST_BULK = 1 << 12  # compressed bytes
_PARTS_PER_LENGTH_CHECK = 256
_BLOCK_HEAD = struct.Struct("<4s6x6sH")  # gzip's magic, bgzip's extra field, and the size less 1
_BGZF_MARKS = _BLOCK_HEAD.unpack_from(text.BGZF_END)[:2]


@dataclass(frozen=True)
class Lines:
    """Whole lines; only the file's last may lack its newline."""

    text: np.ndarray  # uint8
    offset_of: Callable[[int], int]  # the offset of a place in `text`


LinesTask = Callable[[], Lines]
Chunks = Iterator[tuple[int, bytes]]  # consecutive stretches of text, each with its offset


class _Bulk(NamedTuple):
    """Consecutive stretches of text, joined."""

    offsets: list[int]
    lengths: list[int]
    text: bytes | memoryview
    onwards: int  # the offset that follows


class TextFile:
    """A plain file, and the cutting into lines that the others share."""

    seekable = True

    def __init__(self, path: Path) -> None:
        self.path = path
        self.size = path.stat().st_size

    def pieces(self, begin: int, end: int = FAR) -> Iterator[LinesTask]:
        """The lines from the one that starts at `begin`, up to `end`, also the start of a line."""
        for start in range(begin, min(end, self.size), PIECE_BYTES):
            stop = min(start + PIECE_BYTES, end)
            yield partial(self._cut, start, stop, first=start == begin, end=end)

    def lines(self, begin: int = 0) -> Iterator[tuple[int, bytes]]:
        """Line by line, with each one's offset: for headers and spot checks."""
        parts: list[bytes] = []
        first = begin
        for offset, chunk in self.chunks(begin):
            place = 0
            while place < len(chunk):
                if not parts:
                    first = offset + place
                newline = chunk.find(b"\n", place)
                stop = newline + 1 if newline >= 0 else len(chunk)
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
        """The lines that follow a newline lying between the offsets `start` and `stop`.

        The `first` piece also has the line that begins at `start`. None reads beyond `end`.
        """
        offsets, lengths, bulk, onwards = self._bulk(start, min(stop, end))
        parts: list[Any] = [bulk]
        owned = len(bulk)
        for offset, chunk in self.chunks(onwards):
            if offset >= end:
                break
            chunk = chunk[: end - offset]
            inside = min(len(chunk), max(0, stop - offset))
            newline = chunk.find(b"\n", inside)
            offsets.append(offset)
            parts.append(chunk[: newline + 1] if newline >= 0 else chunk)
            lengths.append(len(parts[-1]))
            owned += inside
            if newline >= 0:
                break
            self._check_length(parts)
        joined = b"".join(parts)
        skip = 0
        if not first:  # the piece before has the line that runs into this one
            newline = joined.find(b"\n", 0, owned)
            skip = newline + 1 if newline >= 0 else len(joined)
        part_starts = np.cumsum([0, *lengths])[:-1]

        def offset_of(place: int) -> int:
            in_joined = place + skip
            part = int(np.searchsorted(part_starts, in_joined, "right")) - 1
            return offsets[part] + in_joined - int(part_starts[part])

        return Lines(np.frombuffer(joined, np.uint8)[skip:], offset_of)

    def _bulk(self, start: int, stop: int) -> _Bulk:
        """As much of the text between these offsets as can be had at once."""
        return _Bulk([], [], b"", start)

    def _check_length(self, parts: list[bytes]) -> None:
        """Stop a line without an end before it fills the memory."""
        is_due = len(parts) % _PARTS_PER_LENGTH_CHECK == 0
        if is_due and sum(map(len, parts)) > LONGEST_GENOTYPE_LINE + PIECE_BYTES:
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
        start = begin
        held = 0
        first_block, _ = _split_offset(begin)
        for place, block in self._blocks(first_block):
            offset = _join_offset(place)
            if offset >= end:
                break
            if held >= PIECE_BYTES:
                yield partial(self._cut, start, offset, first=start == begin, end=end)
                start = offset
                held = 0
            held += _text_size(block)
        yield partial(self._cut, start, end, first=start == begin, end=end)

    def _bulk(self, start: int, stop: int) -> _Bulk:
        first_block, within = _split_offset(start)
        last_block = min(_split_offset(stop)[0], self.size)
        inflated = None
        if last_block - first_block >= _LEAST_BULK:
            with self.path.open("rb", buffering=0) as file:
                data = os.pread(file.fileno(), last_block - first_block, first_block)
            inflated = inflate_blocks(data)
        if inflated is None or inflated[2][0] < within:
            return super()._bulk(start, stop)
        content, places, lengths = inflated
        offsets = [start, *map(_join_offset, (first_block + places[1:]).tolist())]
        lengths[0] -= within
        return _Bulk(offsets, lengths.tolist(), content.data[within:], _join_offset(last_block))

    def settle(self, offset: int) -> int | None:
        """The one spelling of an offset (FAR at the end of the text), or None if it is none."""
        if offset == _join_offset(self.size):
            return FAR
        first_block, within = _split_offset(offset)
        with self.path.open("rb") as file:
            if not text.is_bgzf(os.pread(file.fileno(), text.BGZF_HEADER_BYTES, first_block)):
                return None
        for place, block in self._blocks(first_block):
            if within < _text_size(block):
                return _join_offset(place, within)
            if within > _text_size(block):
                return None
            within = 0  # the end of one block is the start of the next
        return FAR

    def _blocks(self, place: int) -> Iterator[tuple[int, memoryview]]:
        """Each compressed block from this place in the file on, with its own place."""
        with self.path.open("rb", buffering=0) as file:
            while place < self.size:
                data = memoryview(os.pread(file.fileno(), _READ_BYTES, place))
                used = 0
                while size := _whole_block_size(data[used:]):
                    yield place + used, data[used : used + size]
                    used += size
                if not used:
                    raise text.damaged(self.path, f"no bgzip block starts at byte {place:,}")
                place += used

    def chunks(self, begin: int) -> Chunks:
        first_block, within = _split_offset(begin)
        for place, block in self._blocks(first_block):
            try:
                if _text_size(block) > _LARGEST_BLOCK:
                    raise ValueError
                if _text_size(block) > within:
                    chunk = deflate.gzip_decompress(block)
                    yield _join_offset(place, within), chunk[within:] if within else chunk
            except (deflate.DeflateError, ValueError) as error:
                raise text.damaged(self.path, f"the block at byte {place:,} is corrupt") from error
            within = 0


def _join_offset(block_place: int, within: int = 0) -> int:
    return (block_place << _BLOCK_BITS) | within


def _split_offset(offset: int) -> tuple[int, int]:
    """The block's place in the file, and the place within the block's text."""
    return divmod(offset, _LARGEST_BLOCK)


def _whole_block_size(data: memoryview) -> int:
    """The size of the block that `data` starts with; 0 if there is none, or only part of one."""
    if len(data) < _BLOCK_HEAD.size:
        return 0
    magic, extra, last_byte = _BLOCK_HEAD.unpack_from(data)
    size = last_byte + 1 if (magic, extra) == _BGZF_MARKS else 0
    return size if text.BGZF_FRAME_BYTES <= size <= len(data) else 0


def _text_size(block: memoryview) -> int:
    """The length of a block's text, which its last four bytes state."""
    return int.from_bytes(block[-4:], "little")


class _Parked(NamedTuple):
    """Where the reading of a stream stopped."""

    offset: int
    file: IO[bytes]


class StreamFile(TextFile):
    """Ordinary gzip or zstd: read in order, on one thread, from the start or from the last stop."""

    seekable = False

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._parked: _Parked | None = None

    def pieces(self, begin: int, end: int = FAR) -> Iterator[LinesTask]:
        for offset, chunk in self._read(begin, end, PIECE_BYTES):
            yield partial(_whole_lines, offset, chunk)

    def chunks(self, begin: int) -> Chunks:
        return self._read(begin, FAR, _LARGEST_BLOCK)

    def _read(self, begin: int, end: int, size: int) -> Chunks:
        """Chunks of about `size` bytes, each completed to the end of its last line."""
        parked = self._parked
        self._parked = None
        if parked is None or parked.offset > begin:
            parked = _Parked(offset=0, file=text.open_decompressed(self.path))
        place, file = parked
        try:
            while place < begin:
                skipped = len(file.read(min(begin - place, PIECE_BYTES)))
                if not skipped:
                    break
                place += skipped
            while place < end:
                chunk = file.read(min(size, end - place))
                if not chunk:
                    break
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
            self._parked = _Parked(place, file)


def _whole_lines(offset: int, chunk: bytes) -> Lines:
    return Lines(np.frombuffer(chunk, np.uint8), offset_of=lambda place: offset + place)


def open_text_file(path: Path) -> TextFile:
    start = text.first_bytes(path)
    if text.is_bgzf(start):
        return BgzfFile(path)
    if start.startswith((text.GZIP_MAGIC, text.ZSTD_MAGIC)):
        return StreamFile(path)
    return TextFile(path)
