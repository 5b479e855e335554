"""Where each variant of a BGEN lies: from bgenix's .bgi index, or from one pass over the file."""

import sqlite3
from array import array
from collections.abc import Iterable
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from plainqtl.chromosomes import may_be_both_pars
from plainqtl.errors import InputError
from plainqtl.genotypes.index import require_sorted
from plainqtl.genotypes.reader import interleaved
from plainqtl.tables.text import damaged

_QUERY = """SELECT chromosome, position, file_start_position, size_in_bytes
    FROM Variant ORDER BY file_start_position"""


class Places(NamedTuple):
    pos: np.ndarray
    offsets: np.ndarray  # of each variant, and of the end of the last
    runs: dict[str, list[range]]  # the numbers of each contig's variants


def mismatch(path: Path) -> InputError:
    return InputError(
        f"The index {path}.bgi does not match {path}, or that file is truncated. Make the index "
        "again with `bgenix -index -clobber`, or remove it."
    )


def from_index(index: Path, path: Path, count: int) -> Places:
    try:
        with closing(sqlite3.connect(f"{index.absolute().as_uri()}?immutable=1", uri=True)) as base:
            places = _gather(path, base.execute(_QUERY))
    except (sqlite3.Error, TypeError) as error:
        raise mismatch(path) from error
    if len(places.pos) != count:
        raise mismatch(path)
    return places


def from_variants(path: Path, variants: Iterable[Any], count: int) -> Places:
    rows = ((x.chrom, x.pos, x.fileoffset, x.next_variant_offset - x.fileoffset) for x in variants)
    places = _gather(path, rows)
    if len(places.pos) != count or places.offsets[-1] != path.stat().st_size:
        raise damaged(path, f"its size does not fit the {count:,} variants of its header")
    return places


def _gather(path: Path, rows: Iterable[tuple[str, int, int, int]]) -> Places:
    """From each variant's contig, position, offset and size, in the file's order."""
    positions = array("q")
    offsets = array("q")
    starts: list[tuple[str, int]] = []
    end = 0
    for contig, position, offset, size in rows:
        if not starts or contig != starts[-1][0]:
            starts.append((contig, len(positions)))
        positions.append(position)
        offsets.append(offset)
        end = offset + size
    offsets.append(end)
    pos = np.array(positions, np.int64)
    runs: dict[str, list[range]] = {}
    stops = [first for _, first in starts[1:]] + [len(pos)]
    for (contig, first), stop in zip(starts, stops, strict=False):
        if contig in ("", "NA"):
            raise InputError(
                f"{path} does not name the chromosome of its variants. Write it again with "
                "`qctool -assume-chromosome` or `plink2 --oxford-single-chr`."
            )
        earlier = runs.setdefault(contig, [])
        if earlier and not may_be_both_pars(contig):
            raise interleaved(path, contig, pos[first])
        require_sorted(path, contig, pos[first:stop], pos[earlier[-1][-1]] if earlier else 0)
        earlier.append(range(first, stop))
    return Places(pos, np.array(offsets, np.int64), runs)
