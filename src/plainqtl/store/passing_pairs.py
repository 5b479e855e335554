"""Pick the significant pairs of a file, from its shortlist where that will do."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from plainqtl.runtime.pool import Pool
from plainqtl.stats.significance import within_threshold
from plainqtl.store import parquet
from plainqtl.store.kind import Kind
from plainqtl.store.pairs_file import pair_schema, read_footer, read_genes
from plainqtl.store.shortlist import ROW, read_shortlist, shortlist_limit, shortlist_name

_TEXT = ["phenotype_id", "variant_id", "chrom", "ref", "alt"]


def passing_pairs(
    path: Path, kind: Kind[Any], thresholds: dict[str, float], scratch: Path, pool: Pool
) -> Iterator[pa.Table]:
    """The pairs whose `pval_nominal` is within their gene's threshold, a row group at a time.

    A row group is read only if no shortlist in `scratch` is sure to hold all that pass in it.
    """
    genes = read_genes(path, kind)
    counts = genes["num_var"].fill_null(0).to_numpy()
    ends = np.cumsum(counts)
    limits = np.array([thresholds.get(name, np.nan) for name in genes["phenotype_id"].to_pylist()])
    metadata, tops = read_footer(path)
    schema = pair_schema(kind)

    listed, rows = schema.empty_table(), np.empty(0, int)
    needs_reading = ~np.isnan(limits)
    if (shortlist := read_shortlist(scratch / shortlist_name(path))) is not None:
        rows = shortlist[ROW].to_numpy()
        owners = np.searchsorted(ends, rows, "right")
        passed = within_threshold(shortlist["pval_nominal"].to_numpy(), limits[owners])
        listed, rows = shortlist.select(schema.names).filter(passed), rows[passed]
        needs_reading = limits > shortlist_limit(counts)
    listed_tops = np.searchsorted(rows, tops)

    def search(group: int) -> pa.Table:
        sizes = np.diff(np.clip(ends, tops[group], tops[group + 1]), prepend=tops[group])
        if not needs_reading[sizes > 0].any():
            return listed[listed_tops[group] : listed_tops[group + 1]]
        with parquet.reading(path, metadata=metadata, read_dictionary=_TEXT) as file:
            pairs = file.read_row_group(group, use_threads=False)
        passed = within_threshold(pairs["pval_nominal"].to_numpy(), np.repeat(limits, sizes))
        return pairs.take(np.flatnonzero(passed)).cast(schema)

    return (table for table in pool.map(search, range(len(tops) - 1)) if table)
