"""The gene–variant pairs that a user asks for."""

from pathlib import Path

import pandas as pd

from plainqtl.errors import InputError, some
from plainqtl.runtime.log import log
from plainqtl.tables.table import Table
from plainqtl.tables.variant_columns import as_pairs, find_pair_columns, names_pairs

_MOST_PAIRS = 10_000_000


def read_pair_list(path: Path) -> pd.DataFrame:
    """`PAIR_COLUMNS`, with a row for each of the file's."""
    table = Table(path, most_rows=_MOST_PAIRS)
    columns = find_pair_columns(table, {})
    if not names_pairs(columns):
        raise InputError(
            f"{path} needs a header with phenotype_id (or gene_id, or gene), and with variant_id "
            f"or else chrom and pos. It has {some(table.header, 12)}."
        )
    read = table.read(list(columns.values()))
    cells = pd.DataFrame(dict(zip(columns, read.texts, strict=True)), read.lines)
    if (unnamed := cells.phenotype_id == "").any():
        raise InputError(f"{table.place(unnamed.idxmax())}: the gene is empty. Name one.")
    used = ", ".join(table.header[column] for column in columns.values())
    log.info("Read %s pairs from %s, by %s.", f"{len(cells):,}", path, used)
    return as_pairs(cells, table)
