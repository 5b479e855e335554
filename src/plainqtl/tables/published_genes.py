"""A published table with a row for each gene and its q-value, such as GTEx's `egenes` file."""

from pathlib import Path

import pandas as pd

from plainqtl.errors import InputError, some
from plainqtl.runtime.log import log
from plainqtl.tables.published import require_probabilities
from plainqtl.tables.table import Table, repeated
from plainqtl.tables.variant_columns import HEADINGS, find_columns

_TEXTS = {role: HEADINGS[role] for role in ("phenotype_id", "variant_id")}
_PROBABILITIES = ("qval", "pval_beta", "qval_weighted", "pval_weighted")
_NUMBERS = (*_PROBABILITIES, "slope", "true_df", "beta_shape2")


def read_published_genes(path: Path) -> pd.DataFrame:
    """By `phenotype_id`, the genes that have a `qval`. A column that the table lacks is NaN."""
    table = Table(path)
    columns = find_columns(table, _TEXTS | {name: (name,) for name in _NUMBERS})
    if not {"phenotype_id", "qval"} <= columns.keys():
        raise InputError(
            f"{path} is neither a run's folder nor a table like GTEx's egenes file, with the "
            f"columns gene_id and qval. Its columns are {some(table.header, 12)}."
        )
    texts = [name for name in _TEXTS if name in columns]
    numbers = [name for name in _NUMBERS if name in columns]
    read = table.read([columns[name] for name in texts], [columns[name] for name in numbers])
    genes = pd.DataFrame(read.numbers, read.lines, numbers)
    genes = genes.assign(**dict(zip(texts, read.texts, strict=True)))
    genes = genes.reindex(columns=[*_TEXTS, *_NUMBERS])
    if twice := repeated(list(genes.phenotype_id)):
        raise InputError(f"{path} must have one row for each gene, and has more for {some(twice)}.")
    for name in _PROBABILITIES:
        require_probabilities(genes[name].to_numpy(float), read.lines, name, table)
    if untested := genes.qval.isna().sum():
        log.warning(f"{untested:,} genes of {path} have no qval, and count as not tested.")
    return genes.dropna(subset="qval").set_index("phenotype_id")
