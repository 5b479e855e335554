"""Open a text file whatever its compression, encoding and line ends."""

import codecs
import gzip
import io
import zlib
from collections.abc import Generator
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any, cast

import deflate

from plainqtl.errors import InputError
from plainqtl.limits import LONGEST_TABLE_LINE
from plainqtl.runtime.digest import content_digest
from plainqtl.values import frame_of

if TYPE_CHECKING:
    from plainqtl.tables.frames import Frame

GZIP_MAGIC = b"\x1f\x8b"
ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
BGZF_END = bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000")
BGZF_HEADER_BYTES = 18  # of each block; the last two give the block's size, less one
BGZF_SIZE_AT = 16
BGZF_FRAME_BYTES = 26  # the header, and a trailer of the checksum and the text's length
DECOMPRESSION_ERRORS = (EOFError, zlib.error, gzip.BadGzipFile)
_BGZF_MOST_TEXT = 1 << 16  # in a block
_PARQUET_MAGIC = b"PAR1"
_GZIP_FLAGS = slice(0, 4)  # of a block's header: the magic, the method and the flags
_BGZF_TAG = slice(10, BGZF_SIZE_AT)  # the extra field that sets bgzip apart from gzip
_ENCODING_SAMPLE_BYTES = 64
_UNREADABLE = {
    b"PK\x03\x04": "a zip archive or an Excel workbook",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"BZh9": "compressed with bzip2",
    b"\xfd7zX": "compressed with xz",
}


def _as_windows(error: Any) -> tuple[str, int]:
    """A byte that is not UTF-8 most likely comes from Windows' Western code page."""
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("plainqtl-windows", _as_windows)


def as_frame(path: Path) -> "Frame | None":
    """None if the path is a file's."""
    if frame_of(path) is None:
        return None
    from plainqtl.tables.frames import Frame  # reading a file needs no pandas

    return Frame(path)


def first_bytes(path: Path, count: int = BGZF_HEADER_BYTES) -> bytes:
    """The start of an input, which must be a readable, regular, non-empty file."""
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder, where a file is needed.")
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is a pipe or device. Save it to a file first.")
        with path.open("rb") as file:
            start = file.read(count)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    if not start:
        raise InputError(f"{path} is empty.")
    return start


def file_identity(path: Path) -> str:
    """For settings: the same for the same content, wherever it lies."""
    if frame := as_frame(path):
        return f"frame {frame.digest()}"
    first_bytes(path)
    return f"file {content_digest(path)}"


def is_bgzf(start: bytes) -> bool:
    return start[_GZIP_FLAGS] == BGZF_END[_GZIP_FLAGS] and start[_BGZF_TAG] == BGZF_END[_BGZF_TAG]


def is_parquet(path: Path) -> bool:
    return frame_of(path) is None and first_bytes(path).startswith(_PARQUET_MAGIC)


def require_bgzf_end(path: Path) -> None:
    """A bgzipped file cut between two blocks is valid gzip; only its end marker tells."""
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - len(BGZF_END)))
        if file.read() != BGZF_END:
            raise damaged(path, "it lacks bgzip's end marker")


def damaged(path: Path, cause: object) -> InputError:
    return InputError(f"{path} is truncated or damaged: {cause}. Copy or download it again.")


def open_decompressed(path: Path) -> IO[bytes]:
    if frame := as_frame(path):
        return frame.open()
    start = first_bytes(path)
    if is_bgzf(start):
        require_bgzf_end(path)
    if start.startswith(GZIP_MAGIC):
        return cast(IO[bytes], gzip.open(path))
    if start.startswith(ZSTD_MAGIC):
        import pyarrow as pa

        return io.BufferedReader(pa.input_stream(str(path), compression="zstd"))
    if kind := _UNREADABLE.get(start[:4]):
        raise InputError(f"{path} is {kind}. Save it as plain or gzipped text.")
    return path.open("rb")


class _BgzfText(io.RawIOBase):
    """Three times as quick as `gzip`, which takes over at the first block that is not in order."""

    def __init__(self, path: Path) -> None:
        self._file = path.open("rb")
        self._text: io.BufferedIOBase = io.BytesIO()

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        while not (count := self._text.readinto(buffer)) and isinstance(self._text, io.BytesIO):
            start = self._file.tell()
            if (text := self._next_block()) is not None:
                self._text = io.BytesIO(text)
            else:
                self._file.seek(start)
                self._text = gzip.GzipFile(fileobj=self._file)
        return count

    def _next_block(self) -> bytes | None:
        header = self._file.read(BGZF_HEADER_BYTES)
        size = 1 + int.from_bytes(header[BGZF_SIZE_AT:], "little")
        if not is_bgzf(header) or size < BGZF_FRAME_BYTES:
            return None
        packed = self._file.read(size - BGZF_FRAME_BYTES)
        checksum = int.from_bytes(self._file.read(4), "little")
        length = int.from_bytes(self._file.read(4), "little")
        if not 0 < length <= _BGZF_MOST_TEXT:
            return None
        try:
            text = deflate.deflate_decompress(packed, length)
        except deflate.DeflateError:
            return None
        return text if len(text) == length and deflate.crc32(text) == checksum else None

    def close(self) -> None:
        self._file.close()
        super().close()


def read_lines(path: Path) -> Generator[tuple[int, str]]:
    """Each line's number and its text, without the line end. A Series gives just its values."""
    frame = as_frame(path)
    if frame and (column := frame.listed()) is not None:
        yield from enumerate(frame.texts(column).to_pylist(), 1)
        return
    try:
        with open_decompressed(path) as file:
            encoding = _encoding(file.read(_ENCODING_SAMPLE_BYTES))
        is_blocked = not frame and is_bgzf(first_bytes(path))
        raw = io.BufferedReader(_BgzfText(path)) if is_blocked else open_decompressed(path)
        errors = "plainqtl-windows" if encoding == "utf-8-sig" else "strict"
        with io.TextIOWrapper(raw, encoding, errors) as text:
            lines = iter(lambda: text.readline(LONGEST_TABLE_LINE + 1), "")
            for number, line in enumerate(lines, 1):
                if "\0" in line:
                    raise InputError(f"{path}, line {number}: this is not a text table.")
                if len(line) > LONGEST_TABLE_LINE:
                    raise InputError(
                        f"{path}, line {number}: longer than the limit of "
                        f"{LONGEST_TABLE_LINE >> 20} MB a line. Is it a table?"
                    )
                yield number, line.removesuffix("\n")
    except (*DECOMPRESSION_ERRORS, UnicodeError) as error:
        raise damaged(path, error) from error


def _encoding(start: bytes) -> str:
    """UTF-16 shows in its byte order mark, or else in every other byte being zero."""
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    for offset, name in ((1, "utf-16-le"), (0, "utf-16-be")):
        if len(start) > 3 and not any(start[offset::2]):
            return name
    return "utf-8-sig"
