"""Rows of results as typed records, and their passage to and from Arrow tables.

A row is a dataclass whose fields are its columns, so a misspelt column is an error. A field that is
itself such a dataclass stands for all of its own columns; if it is None, they are all null.
"""

import dataclasses
import math
from collections.abc import Sequence
from functools import cache
from types import NoneType, UnionType
from typing import Annotated, Any, TypeVar, Union, cast, get_args, get_origin, get_type_hints

import numpy as np
import pyarrow as pa

Single = Annotated[float, pa.float32()]
Long = Annotated[int, pa.int64()]
Singles = Annotated[np.ndarray, pa.list_(pa.float32())]
Counts = Annotated[np.ndarray, pa.list_(pa.int32())]
DoubleArray = Annotated[np.ndarray, pa.list_(pa.float64())]
Doubles = Annotated[list[float], pa.list_(pa.float64())]
Integers = Annotated[list[int], pa.list_(pa.int32())]
Texts = Annotated[list[str], pa.list_(pa.string())]
Row = TypeVar("Row")

_ARROW_TYPES = {
    str: pa.string(),
    bytes: pa.binary(),
    int: pa.int32(),
    float: pa.float64(),
    bool: pa.bool_(),
}


def prefixed(prefix: str) -> Any:
    """An optional nested record whose columns' names start with `prefix`."""
    return dataclasses.field(default=None, metadata={"prefix": prefix})


@dataclasses.dataclass(frozen=True)
class _Field:
    name: str
    optional: bool
    arrow_type: Any  # None for a nested record
    nested: Any
    prefix: str
    is_array: bool = False


@cache
def _fields(row_type: Any) -> list[_Field]:
    hints = get_type_hints(row_type, include_extras=True)
    found = []
    for item in dataclasses.fields(row_type):
        hint = hints[item.name]
        optional = get_origin(hint) in (Union, UnionType)
        if optional:
            (hint,) = (choice for choice in get_args(hint) if choice is not NoneType)
        if dataclasses.is_dataclass(hint):
            found.append(_Field(item.name, optional, None, hint, item.metadata.get("prefix", "")))
        else:
            arrow_type = get_args(hint)[1] if get_origin(hint) is Annotated else _ARROW_TYPES[hint]
            is_array = np.ndarray in get_args(hint)[:1]
            found.append(_Field(item.name, optional, arrow_type, None, "", is_array))
    return found


def schema_of(row_type: type, prefix: str = "") -> pa.Schema:
    columns = []
    for field in _fields(row_type):
        if field.nested:
            columns += schema_of(field.nested, prefix + field.prefix)
        else:
            columns.append(pa.field(prefix + field.name, field.arrow_type))
    return pa.schema(columns)


def to_table(rows: Sequence[Row], row_type: type[Row]) -> pa.Table:
    """None and NaN become nulls."""
    return pa.table(_columns(rows, row_type), schema=schema_of(row_type))


def _columns(rows: Sequence[Any], row_type: Any) -> list[pa.Array]:
    columns = []
    for field in _fields(row_type):
        values = [None if row is None else getattr(row, field.name) for row in rows]
        if field.nested:
            columns += _columns(values, field.nested)
        else:
            columns.append(pa.array(values, field.arrow_type, from_pandas=True))
    return columns


def to_rows(table: pa.Table, row_type: type[Row], prefix: str = "") -> list[Row]:
    """A null in a `float` field becomes NaN. Other columns of the table are passed over."""
    fields = _fields(cast(Any, row_type))
    names = [field.name for field in fields]
    columns = [_values(table, field, prefix) for field in fields]
    return [row_type(**dict(zip(names, row, strict=True))) for row in zip(*columns, strict=True)]


def _values(table: pa.Table, field: _Field, prefix: str) -> list[Any]:
    if field.nested:
        return _nested_values(table, field, prefix + field.prefix)
    column = table[prefix + field.name]
    if field.is_array:
        return list(column.to_numpy())
    if pa.types.is_floating(field.arrow_type) and not field.optional:
        column = column.fill_null(math.nan)
    return column.to_pylist()


def _nested_values(table: pa.Table, field: _Field, prefix: str) -> list[Any]:
    if not field.optional:
        return to_rows(table, field.nested, prefix)
    own = table.select(schema_of(field.nested, prefix).names)
    present = np.any([column.is_valid().to_numpy() for column in own.columns], axis=0)
    if present.all():
        return to_rows(own, field.nested, prefix)
    records = iter(to_rows(own.filter(pa.array(present, pa.bool_())), field.nested, prefix))
    return [next(records) if has_values else None for has_values in present]


def conformed(table: pa.Table, row_type: type) -> pa.Table:
    """With exactly the record's columns: a table of an older format gets nulls in the new ones."""
    schema = schema_of(row_type)
    present = set(table.column_names)
    columns = [
        table[field.name] if field.name in present else pa.nulls(len(table), field.type)
        for field in schema
    ]
    return pa.table(columns, schema=schema)
