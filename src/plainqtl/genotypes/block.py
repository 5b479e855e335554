"""The one block type that every genotype reader yields."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pyarrow as pa


@dataclass(frozen=True)
class Block:
    """Consecutive records of one contig, with a row for each ALT allele."""

    pos: np.ndarray  # int64, counted from 1
    ids: pa.Array  # as in the file
    ref: pa.Array
    alt: pa.Array
    dosages: np.ndarray  # float32 [rows, samples]: copies of ALT from 0 to 2, NaN where missing
    has_field: np.ndarray  # False where the record lacks the field that is being read
    polyploid: np.ndarray  # calls set to missing because they have more than two alleles
    from_calls: np.ndarray  # True where a call stands in for some sample's dosage
    failed_filter: np.ndarray  # True where the file's FILTER column marks the record as bad
    extents: pa.Array  # a structural variant's END and SVLEN as text, or ""
    # From a reader that cannot tell the scale of its haploid dosages; see `haploids`.
    origins: np.ndarray | None = None

    @classmethod
    def of(
        cls,
        pos: np.ndarray,
        ids: pa.Array,
        ref: pa.Array,
        alt: pa.Array,
        dosages: np.ndarray,
        **others: Any,
    ) -> "Block":
        """A block whose records have nothing to remark on, unless `others` say so."""
        rows = len(pos)
        ordinary = {
            "has_field": np.ones(rows, bool),
            "polyploid": np.zeros(rows, np.int64),
            "from_calls": np.zeros(rows, bool),
            "failed_filter": np.zeros(rows, bool),
            "extents": empty_strings(rows),
        }
        return cls(pos, ids, ref, alt, dosages, **ordinary | others)

    def __len__(self) -> int:
        return len(self.pos)

    def take(self, rows: np.ndarray) -> "Block":
        columns = {name: getattr(self, name) for name in _COLUMNS}
        taken = {
            name: column[rows] if isinstance(column, np.ndarray) else column.take(rows)
            for name, column in columns.items()
        }
        return Block(**taken)


_COLUMNS = [column.name for column in fields(Block) if column.name != "origins"]


def empty_strings(count: int) -> pa.Array:
    """Many times quicker than `pa.repeat`."""
    offsets = pa.py_buffer(np.zeros(count + 1, np.int32))
    return pa.Array.from_buffers(pa.string(), count, [None, offsets, pa.py_buffer(b"")])


def join_blocks(blocks: Sequence[Block]) -> Block:
    joined = {}
    for name in _COLUMNS:
        parts = [getattr(block, name) for block in blocks]
        join = np.concatenate if isinstance(parts[0], np.ndarray) else pa.concat_arrays
        joined[name] = join(parts)
    return Block(**joined)
