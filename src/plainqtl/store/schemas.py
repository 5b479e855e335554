"""The columns of the result files. They never depend on the results."""

from collections.abc import Iterable
from typing import Any

import pyarrow as pa

_TEXT, _INT, _SINGLE, _DOUBLE = pa.string(), pa.int32(), pa.float32(), pa.float64()
Fields = list[tuple[str, pa.DataType]]

_LABELS: Fields = [
    ("phenotype_id", _TEXT),
    ("variant_id", _TEXT),
    ("chrom", _TEXT),
    ("pos", _INT),
    ("ref", _TEXT),
    ("alt", _TEXT),
    ("start_distance", _INT),
    ("n_called", _INT),
    ("af", _DOUBLE),
    ("ma_samples", _INT),
    ("ma_count", _INT),
]
_PAIR: Fields = [*_LABELS, ("slope", _SINGLE), ("slope_se", _SINGLE), ("pval_nominal", _DOUBLE)]
_TERMS: Fields = [
    field
    for term in ("g", "i", "gi")
    for field in ((f"b_{term}", _SINGLE), (f"b_{term}_se", _SINGLE), (f"pval_{term}", _DOUBLE))
]
_FIT: Fields = [
    ("n_null", _INT),
    ("null_fit_status", _TEXT),
    ("true_df", _DOUBLE),
    ("beta_shape1", _DOUBLE),
    ("beta_shape2", _DOUBLE),
]
_JUDGED: Fields = [
    ("dof", _INT),
    *_FIT,
    ("pval_true_df", _DOUBLE),
    ("pval_perm", _DOUBLE),
    ("pval_beta", _DOUBLE),
]
_STATUS, _NUM_VAR, _LOG_P = ("status", _TEXT), ("num_var", _INT), ("neg_log10_pval", _DOUBLE)
_SOURCE = ("null_source", _TEXT)
_CALLED: Fields = [*_JUDGED, ("qval", _DOUBLE), ("pval_nominal_threshold", _DOUBLE), _LOG_P]
_ABOUT: Fields = [("tss", _INT), ("phenotype_sd", _DOUBLE), _NUM_VAR, ("n_samples", _INT)]
_NULL: Fields = [*_FIT, ("maxima", pa.list_(_SINGLE))]

PAIRS = pa.schema(_PAIR)
LEADS = pa.schema([*_PAIR, _STATUS, _NUM_VAR, ("t2", _DOUBLE)])
GENES = pa.schema([*_PAIR, _STATUS, *_ABOUT, *_CALLED, ("n_imputed", _INT), _SOURCE])
GROUPS = pa.schema([("group_id", _TEXT), ("group_size", _INT), *_PAIR, _STATUS, *_ABOUT, *_CALLED])
INDEPENDENT = pa.schema([*_PAIR, ("rank", _INT), _NUM_VAR, *_JUDGED, _LOG_P])
INTERACTION_PAIRS = pa.schema([*_LABELS, *_TERMS])
INTERACTION_GENES = pa.schema(
    [*_LABELS, *_TERMS, _STATUS, _NUM_VAR, *_JUDGED, ("qval", _DOUBLE), _LOG_P]
)
NULL = pa.schema(
    [
        ("phenotype_id", _TEXT),
        _STATUS,
        _NUM_VAR,
        _SOURCE,
        *_NULL,
        ("held_out", pa.list_(_INT)),
        *((f"group_{name}", kind) for name, kind in _NULL),
    ]
)


def table_of(rows: Iterable[dict[str, Any]], schema: pa.Schema) -> pa.Table:
    """Absent values and NaN become nulls; keys that the schema lacks are left out."""
    rows = list(rows)
    columns = [
        pa.array([row.get(field.name) for row in rows], field.type, from_pandas=True)
        for field in schema
    ]
    return pa.table(columns, schema=schema)
