"""Recognise a file of ours that has no record, such as a picture or a BED, by what it holds."""

import errno
import os
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from plainqtl.errors import InputError
from plainqtl.runtime.digest import content_digest
from plainqtl.tables import text

Signature = Callable[[Path], bool]
_ATTRIBUTE = "user.plainqtl"
_START_BYTES = 4096
_LARGEST_SEARCHED = 1 << 28  # no page or picture of ours is larger


def starts_with(pattern: bytes) -> Signature:
    """A regular expression for the start of the file, once decompressed."""

    def matches(path: Path) -> bool:
        try:
            with text.open_decompressed(path) as file:
                return re.match(pattern, file.read(_START_BYTES)) is not None
        except (InputError, *text.DECOMPRESSION_ERRORS):
            return False

    return matches


def contains(mark: bytes) -> Signature:
    return lambda path: path.stat().st_size < _LARGEST_SEARCHED and mark in path.read_bytes()


def mark(path: Path) -> None:
    """Note in its extended attributes that we wrote this content, if the file system has them."""
    if hasattr(os, "setxattr"):
        with suppress(OSError):
            os.setxattr(path, _ATTRIBUTE, content_digest(path).encode())


def is_unmarked(path: Path) -> bool:
    """Whether it could have had our `mark`, and lacks it or has changed since."""
    if not hasattr(os, "getxattr"):
        return False
    try:
        return os.getxattr(path, _ATTRIBUTE) != content_digest(path).encode()
    except OSError as error:
        return error.errno == errno.ENODATA


is_index = starts_with(b"(TBI|CSI)\x01")
