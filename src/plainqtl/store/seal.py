"""A checksum of a Parquet file's footer. Parquet's own checksums cover only the pages of data.

The footer holds our record, the names and types of the columns, and where each lies. It is written
with a blank checksum, which is then filled in. So any reader still opens the file.
"""

import hashlib
import os
import re
from pathlib import Path
from typing import BinaryIO

KEY = b"plainqtl.checksum"
_PREFIX = b"footer-sha256:"
_DIGITS = 32
BLANK = _PREFIX + b"0" * _DIGITS
_CHECKSUM = re.compile(re.escape(_PREFIX) + b"[0-9a-f]{%d}" % _DIGITS)
_TAIL_BYTES = 8  # the footer's length, and PAR1


def seal(path: Path) -> None:
    with path.open("r+b") as file:
        start, footer = _footer(file)
        file.seek(start + footer.rindex(BLANK))
        file.write(_checksum(footer))


def is_intact(path: Path, stated: bytes | None) -> bool:
    """`stated` is the value of `KEY`."""
    if stated is None or not _CHECKSUM.fullmatch(stated):
        return False
    with path.open("rb") as file:
        _, footer = _footer(file)
    return _checksum(BLANK.join(footer.rsplit(stated, 1))) == stated


def _footer(file: BinaryIO) -> tuple[int, bytes]:
    file.seek(-_TAIL_BYTES, os.SEEK_END)
    length = int.from_bytes(file.read(4), "little")
    start = file.seek(-_TAIL_BYTES - length, os.SEEK_END)
    return start, file.read(length)


def _checksum(footer: bytes) -> bytes:
    return _PREFIX + hashlib.sha256(footer).hexdigest()[:_DIGITS].encode()
