"""Null fits as the rows of a null file, and back."""

import math
from typing import Any

import pyarrow as pa

from plainqtl.stats.null_fit import NullFit


def null_columns(fit: NullFit | None, prefix: str = "") -> dict[str, Any]:
    columns = fit.parameters() | {"maxima": fit.maxima} if fit else {}
    return {prefix + name: value for name, value in columns.items()}


def null_fits(table: pa.Table, prefix: str = "") -> dict[str, NullFit]:
    """By phenotype id. With the prefix "group_", each group's fit under its first tested member."""
    names = ["n_null", "true_df", "beta_shape1", "beta_shape2"]
    columns = [table["phenotype_id"].to_pylist(), *(table[prefix + x].to_pylist() for x in names)]
    return {
        gene: NullFit(count, maxima.values.to_numpy(), *(x or math.nan for x in fitted))
        for maxima, gene, count, *fitted in zip(table[prefix + "maxima"], *columns, strict=True)
        if count
    }
