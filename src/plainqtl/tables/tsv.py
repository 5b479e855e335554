"""Tables as tab-separated text, in which an id stays text even in a spreadsheet."""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from plainqtl.runtime.pool import Pool
from plainqtl.tables import bgzf
from plainqtl.tables.text import BGZF_END

_NOTABLE = r'^[\s=+@-]|["\t\r\n,;]'
_FORMULA = r"^\s*[=+@-]"
_HARMLESS = r"^([+-]|-(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?)$"  # a strand, or a negative number
_NEEDS_QUOTES = r'"|[,;]\s*[=+@-]'  # some spreadsheets also split at commas and semicolons
_DIGITS = 6
_SINGLE_RANGE = 1e30


def inert(texts: pa.Array) -> pa.Array:
    """A would-be formula gains a leading apostrophe, and quotes are quoted as in CSV."""
    if not pc.any(pc.match_substring_regex(pc.unique(texts), _NOTABLE)).as_py():
        return texts
    texts = pc.replace_substring_regex(texts, r"[\t\r\n]", " ")
    formula = pc.and_not(*(pc.match_substring_regex(texts, x) for x in (_FORMULA, _HARMLESS)))
    texts = pc.if_else(formula, pc.binary_join_element_wise("'", texts, ""), texts)
    quoted = pc.binary_join_element_wise('"', pc.replace_substring(texts, '"', '""'), '"', "")
    return pc.if_else(pc.match_substring_regex(texts, _NEEDS_QUOTES), quoted, texts)


def altered(ids: list[str]) -> list[str]:
    written = inert(pa.array(ids, pa.string())).to_pylist()
    return [name for name, text in zip(ids, written, strict=True) if name != text]


def _decimals(column: pa.Array) -> pa.Array:
    """Six significant digits: float32 holds that many, and Arrow prints no more than it needs."""
    values = column.to_numpy(zero_copy_only=False).astype(float)
    size = np.abs(values)
    usual = (size > 1 / _SINGLE_RANGE) & (size < _SINGLE_RANGE)
    scale = 10.0 ** (_DIGITS - 1 - np.floor(np.log10(np.where(usual, size, 1))))
    rounded = np.rint(np.where(usual, values, 0) * scale) / scale
    texts = pa.array(rounded.astype(np.float32), mask=np.isnan(values)).cast(pa.string())
    if (extreme := ~usual & (size > 0)).any():
        exact = pa.array([f"{value:.{_DIGITS}g}" for value in values[extreme]])
        return pc.replace_with_mask(texts, pa.array(extreme), exact)
    return texts


def _cells(column: pa.Array) -> pa.Array:
    if pa.types.is_floating(column.type):
        return _decimals(column)
    texts = column.cast(pa.string())
    return texts if pa.types.is_integer(column.type) else inert(texts)


def lines(table: pa.Table) -> pa.Array:
    """A string for each row, without its line end. A null is NA."""
    cells = [_cells(column.combine_chunks()) for column in table.columns]
    return pc.binary_join_element_wise(*cells, "\t", null_handling="replace", null_replacement="NA")


def joined(rows: pa.Array) -> bytes:
    if not len(rows):
        return b""
    whole = pc.binary_join(pa.ListArray.from_arrays([0, len(rows)], rows), "\n")
    return whole[0].as_buffer().to_pybytes() + b"\n"


def header(names: list[str]) -> bytes:
    return ("\t".join(inert(pa.array(names)).to_pylist()) + "\n").encode()


def as_text(table: pa.Table) -> bytes:
    return header(table.column_names) + body(table)


def body(table: pa.Table) -> bytes:
    return joined(lines(table))


@contextmanager
def bgzipped(path: Path, first: bytes, pool: Pool) -> Iterator[Callable[..., None]]:
    """Gives `add(make, *arguments)`, which makes and compresses text on the pool, in order."""
    waiting: deque[Future[bytes]] = deque()
    with path.open("wb") as file:

        def add(make: Callable[..., bytes], *arguments: Any) -> None:
            waiting.append(pool.submit(lambda: bgzf.compress(make(*arguments))))
            if len(waiting) > pool.threads:
                file.write(waiting.popleft().result())

        file.write(bgzf.compress(first))
        yield add
        file.writelines(future.result() for future in waiting)
        file.write(BGZF_END)


def write_text(path: Path, table: pa.Table) -> None:
    bgzf.write_blocks(path, [bgzf.compress(as_text(table))])
