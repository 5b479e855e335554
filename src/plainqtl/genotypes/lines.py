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
from typing import IO, NamedTuple

import deflate
import numpy as np

from plainqtl.errors import InputError
from plainqtl.genotypes.inflate import Blocks, first_blocks, inflate_blocks
from plainqtl.genotypes.text_kernels import find_newlines
from plainqtl.limits import LONGEST_GENOTYPE_LINE
from plainqtl.tables import text

PIECE_BYTES = 1 << 22
FAR = 1 << 62  # an offset beyond the end of any file
_BLOCK_BITS = 16
_LARGEST_BLOCK = 1 << _BLOCK_BITS
_USUAL_COMPRESSION = 16.0
_ROOM = 1 << 20  # after a piece's text, for the rest of its last line
_PARTS_PER_LENGTH_CHECK = 256
_BLOCK_HEAD = struct.Struct("<4s6x6sH")  # gzip's magic, bgzip's extra field, and the size less 1
_BGZF_MARKS = _BLOCK_HEAD.unpack_from(text.BGZF_END)[:2]


@dataclass(frozen=True)
class Lines:
    """Whole lines; only the file's last may lack its newline."""

    text: np.ndarray  # uint8
    newlines: np.ndarray  # their places in `text`
    offset_of: Callable[[int], int]  # the offset of a place in `text`


LinesTask = Callable[[], Lines]
Chunks = Iterator[tuple[int, bytes]]  # consecutive stretches of text, each with its offset


class _Bulk(NamedTuple):
    """Consecutive stretches of text, joined, with room for more."""

    offsets: np.ndarray
    lengths: np.ndarray
    buffer: np.ndarray  # uint8
    newlines: np.ndarray
    onwards: int  # the offset that follows

    @classmethod
    def empty(cls, onwards: int) -> "_Bulk":
        none = np.empty(0, np.int64)
        return cls(none, none, np.empty(0, np.uint8), none, onwards)


class TextFile:
    """A plain file, and the cutting into lines that the others share."""

    seekable = True

    def __init__(self, path: Path) -> None:
        self.path = path
        self.size = path.stat().st_size

    def pieces(
        self, begin: int, end: int = FAR, likely_end: int = 0, scale: int = 1
    ) -> Iterator[LinesTask]:
        """The lines from the one that starts at `begin`, up to `end`, also the start of a line.

        If the caller expects to stop at the offset `likely_end`, pieces may be cut to suit that,
        and those before it may be `scale` times as long as usual.
        """
        for start in range(begin, min(end, self.size), PIECE_BYTES):
            stop = min(start + PIECE_BYTES, end)
            bulk = partial(self._read_bulk, start, stop)
            yield partial(self._cut, bulk, stop, first=start == begin, end=end)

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

    def _cut(self, read_bulk: Callable[[], _Bulk], stop: int, first: bool, end: int) -> Lines:
        """The lines that follow a newline lying between the bulk's start and the offset `stop`.

        The `first` piece also has the line that begins at the start. None reads beyond `end`.
        """
        bulk = read_bulk()
        filled = owned = int(bulk.lengths.sum())
        offsets = []
        parts = []
        for offset, chunk in self.chunks(bulk.onwards):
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
        joined = _extended(bulk.buffer, filled, b"".join(parts))
        newlines = np.concatenate([bulk.newlines, filled + find_newlines(joined[filled:])])
        skip = 0
        if not first:  # the piece before has the line that runs into this one
            skip = int(newlines[0]) + 1 if len(newlines) and newlines[0] < owned else len(joined)
        lengths = [len(part) for part in parts]

        def offset_of(place: int) -> int:
            in_joined = place + skip
            part_starts = np.cumsum([0, *bulk.lengths.tolist(), *lengths])[:-1]
            part = int(np.searchsorted(part_starts, in_joined, "right")) - 1
            return int([*bulk.offsets.tolist(), *offsets][part] + in_joined - part_starts[part])

        return Lines(joined[skip:], newlines[newlines >= skip] - skip, offset_of)

    def _read_bulk(self, start: int, stop: int) -> _Bulk:
        buffer = np.empty(stop - start + _ROOM, np.uint8)
        with self.path.open("rb") as file:
            file.seek(start)
            length = file.readinto(buffer.data[: stop - start])
        newlines = find_newlines(buffer[:length])
        return _Bulk(np.array([start]), np.array([length]), buffer, newlines, start + length)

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

    def pieces(
        self, begin: int, end: int = FAR, likely_end: int = 0, scale: int = 1
    ) -> Iterator[LinesTask]:
        """One piece ends with the block of `likely_end`."""
        start = begin
        place, _ = _split_offset(begin)
        last_block = min(_split_offset(end)[0], self.size)
        likely_last_block, _ = _split_offset(likely_end)
        compression = _USUAL_COMPRESSION
        while place < last_block:
            size = PIECE_BYTES
            last_start = last_block - 1 - place
            if _join_offset(place) < likely_end:
                size *= scale
                last_start = min(last_start, likely_last_block - place)
            blocks = self._read_blocks(place, min(last_start, int(size / compression)), size)
            place += int(blocks.places[-1])
            stop = _join_offset(place) if place < last_block else end
            bulk = partial(_inflated, start, blocks)
            yield partial(self._cut, bulk, stop, first=start == begin, end=end)
            start = stop
            compression = max(1.0, blocks.lengths.sum() / blocks.places[-1])
        if start < end:  # it all lies in one block
            yield partial(self._cut, partial(_Bulk.empty, start), end, first=True, end=end)

    def _read_blocks(self, place: int, last_start: int, enough: int) -> Blocks:
        """`first_blocks` of the file from `place` on."""
        with self.path.open("rb", buffering=0) as file:
            data = os.pread(file.fileno(), last_start + _LARGEST_BLOCK, place)
        blocks = first_blocks(data, last_start, enough)
        if not len(blocks.lengths):
            raise self._no_block(place)
        return blocks

    def _no_block(self, place: int) -> InputError:
        return text.damaged(self.path, f"no bgzip block starts at byte {place:,}")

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
                data = memoryview(os.pread(file.fileno(), _LARGEST_BLOCK, place))
                used = 0
                while size := _whole_block_size(data[used:]):
                    yield place + used, data[used : used + size]
                    used += size
                if not used:
                    raise self._no_block(place)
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


def _inflated(start: int, blocks: Blocks) -> _Bulk:
    """The text of the blocks from the offset `start` on, which lies in the first of them."""
    first_block, within = _split_offset(start)
    inflated = inflate_blocks(blocks, _ROOM)
    if inflated is None or blocks.lengths[0] < within:
        return _Bulk.empty(start)
    buffer, newlines = inflated
    newlines = newlines[newlines >= within] - within
    offsets = (first_block + blocks.places) << _BLOCK_BITS
    offsets[0] = start
    lengths = blocks.lengths.copy()
    lengths[0] -= within
    return _Bulk(offsets[:-1], lengths, buffer[within:], newlines, int(offsets[-1]))


def _extended(buffer: np.ndarray, filled: int, more: bytes) -> np.ndarray:
    """The first `filled` bytes and then `more`: in the buffer itself, if it has room."""
    added = np.frombuffer(more, np.uint8)
    if filled + len(added) > len(buffer):
        return np.concatenate([buffer[:filled], added])
    buffer[filled : filled + len(added)] = added
    return buffer[: filled + len(added)]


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

    def pieces(
        self, begin: int, end: int = FAR, likely_end: int = 0, scale: int = 1
    ) -> Iterator[LinesTask]:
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
    # For read-only text, numba would compile every parser a second time.
    content = np.frombuffer(chunk, np.uint8).copy()
    return Lines(content, find_newlines(content), offset_of=lambda place: offset + place)


def open_text_file(path: Path) -> TextFile:
    start = text.first_bytes(path)
    if text.is_bgzf(start):
        return BgzfFile(path)
    if start.startswith((text.GZIP_MAGIC, text.ZSTD_MAGIC)):
        return StreamFile(path)
    return TextFile(path)
