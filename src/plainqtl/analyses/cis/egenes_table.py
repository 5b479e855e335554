"""For people and spreadsheets: the eGenes of the weighted test, best first, and all genes."""

from pathlib import Path

import pyarrow as pa

from plainqtl.stats.significance import is_significant
from plainqtl.tables import tsv

EGENES_FILE = "egenes.tsv"
GENES_FILE = "genes.tsv"
_COLUMNS = [
    *("phenotype_id", "gene_name", "chrom", "tss", "strand"),
    *("qval_weighted", "pval_weighted", "log10_bayes_factor"),
    *("best_variant_id", "best_pos", "best_posterior"),
    *("variant_id", "pos", "ref", "alt", "af", "slope", "slope_se", "pval_nominal"),
    *("pval_beta", "qval"),
]
_BEST_FIRST = [("pval_weighted", "ascending"), ("log10_bayes_factor", "descending")]


def write_all(path: Path, genes: pa.Table) -> None:
    path.write_bytes(tsv.as_text(genes.select([*_COLUMNS, "num_var", "status"])))


def write_significant(path: Path, genes: pa.Table, fdr: float, *first: str) -> None:
    """`genes` may be groups, whose own columns come `first`."""
    egenes = genes.filter(is_significant(genes["qval_weighted"].to_numpy(), fdr))
    path.write_bytes(tsv.as_text(egenes.select([*first, *_COLUMNS]).sort_by(_BEST_FIRST)))
