import math
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pytest

from plainqtl.store.rows import Single, Singles, conformed, prefixed, schema_of, to_rows, to_table


@dataclass(frozen=True)
class Inner:
    count: int
    share: Single


@dataclass(frozen=True)
class Outer:
    name: str
    inner: Inner
    values: Singles | None = None
    second: Inner | None = prefixed("second_")


def test_nested_records_become_columns_in_order():
    assert schema_of(Outer) == pa.schema(
        {
            "name": pa.string(),
            "count": pa.int32(),
            "share": pa.float32(),
            "values": pa.list_(pa.float32()),
            "second_count": pa.int32(),
            "second_share": pa.float32(),
        }
    )


def test_rows_come_back_as_they_went():
    rows = [Outer("a", Inner(1, 0.5)), Outer("b", Inner(2, 0.25), second=Inner(3, 0.75))]
    assert to_rows(to_table(rows, Outer), Outer) == rows
    assert to_rows(to_table([], Outer), Outer) == []


def test_nan_is_stored_as_null_and_arrays_keep_their_values():
    table = to_table([Outer("a", Inner(1, math.nan), np.array([1.5, 2.5], np.float32))], Outer)
    assert table["share"].to_pylist() == [None]
    (row,) = to_rows(table, Outer)
    assert math.isnan(row.inner.share)
    assert list(row.values) == [1.5, 2.5]


def test_a_table_that_lacks_a_column_is_an_error_until_it_is_conformed():
    older = pa.table({"name": ["a"], "count": pa.array([1], pa.int32())})
    with pytest.raises(KeyError, match="share"):
        to_rows(older, Outer)
    (row,) = to_rows(conformed(older, Outer), Outer)
    assert (row.inner.count, row.values, row.second) == (1, None, None)
