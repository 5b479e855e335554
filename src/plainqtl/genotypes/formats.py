"""The genotype formats. A new one is a module with a `Reader`, and a line in `FORMATS`."""

import re
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import NamedTuple

from plainqtl.genotypes import plink
from plainqtl.genotypes.reader import Reader
from plainqtl.runtime.pool import Pool
from plainqtl.tables import text

_FIRST_BYTES = 32
# A BGEN starts with four numbers, of which the second is small. They can look like any magic.
_BGEN = rb"(?s).{7}\0.{8}bgen"
_OLD_BGEN = rb"(?s).{7}\0.{8}\0{4}"


class Format(NamedTuple):
    start: bytes  # a pattern for what a file begins with, once decompressed
    module: str  # imported only for such a file, with the libraries that it needs
    reader: str


FORMATS = [  # the first that fits is taken
    Format(_BGEN, "bgen", "BgenReader"),
    Format(b"BCF", "bcf", "BcfReader"),
    Format(plink.MAGIC, "plink", "PlinkReader"),
    Format(_OLD_BGEN, "bgen", "BgenReader"),
    Format(b"", "vcf", "VcfReader"),
]


def open_reader(path: Path, field: str, pool: Pool) -> Reader:
    path = plink.find_fileset(path) or path
    start = _first_bytes(path)
    found = next(entry for entry in FORMATS if re.match(entry.start, start))
    module = import_module(f"{__package__}.{found.module}")
    reader: Callable[[Path, str, Pool], Reader] = getattr(module, found.reader)
    return reader(path, field, pool)


def _first_bytes(path: Path) -> bytes:
    stored = text.first_bytes(path, _FIRST_BYTES)
    if re.match(_BGEN, stored):
        return stored
    try:
        with text.open_decompressed(path) as file:
            return file.read(_FIRST_BYTES)
    except text.DECOMPRESSION_ERRORS as error:
        raise text.damaged(path, error) from error
