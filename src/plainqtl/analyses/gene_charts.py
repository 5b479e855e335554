"""What the report shows of any table of gene-level tests."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from plainqtl.charts.chart import (
    Chart,
    Layer,
    count_axis,
    diagonal,
    guide,
    histogram,
    linear_axis,
    log10,
)
from plainqtl.charts.listing import NUMBER, TEXT, WHOLE, Column, Listing, listing
from plainqtl.fitting.genes import Genes
from plainqtl.stats.significance import is_significant

GENE_COLUMNS = (Column("phenotype_id", "Gene", TEXT), Column("gene_name", "Name", TEXT))
VARIANT_COLUMNS = (
    Column("variant_id", "Lead variant", TEXT),
    Column("chrom", "Chrom", TEXT),
    Column("pos", "Position", WHOLE),
    Column("alleles", "REF/ALT", TEXT),
    Column("tss_distance", "To TSS", WHOLE),
    Column("af", "af", NUMBER),
)
LEAD_COLUMNS = (*GENE_COLUMNS, *VARIANT_COLUMNS)
_BINS = 20
_QQ_TOP = 20


def statistics(*names: str) -> tuple[Column, ...]:
    """Columns that are headed by their own names."""
    return tuple(Column(name, name, NUMBER) for name in names)


def tested_rows(table: pa.Table, genes: Genes) -> pd.DataFrame:
    return described(table.filter(pc.is_valid(table["qval"])), genes)


def described(table: pa.Table, genes: Genes) -> pd.DataFrame:
    """With all of LEAD_COLUMNS. `tss_distance` is positive downstream if the strand is known."""
    rows = table.to_pandas(use_threads=False)
    own = pd.Index(genes.ids).get_indexer(rows.phenotype_id)
    direction = np.where(genes.on_minus_strand[own], -1, 1)
    return rows.assign(
        gene_name=[genes.names[gene] for gene in own],
        tss_distance=(rows.pos - genes.tss[own]) * direction,
        alleles=rows.ref.str.cat(rows.alt, sep="/"),
    )


def discoveries_listing(
    what: str, rows: pd.DataFrame, fdr: float, columns: tuple[Column, ...]
) -> Listing:
    """The significant rows, strongest first."""
    found = rows[is_significant(rows.qval, fdr)]
    keys = ["pval_beta", "neg_log10_pval"]
    return listing(what, found.sort_values(keys, ascending=[True, False], kind="stable"), columns)


def pvalue_charts(pvalues: pd.Series, pi0: float, what: str) -> list[Chart]:
    if not len(pvalues):
        return []
    return [_histogram(pvalues, pi0, what), _qq_plot(pvalues, what)]


def _histogram(pvalues: pd.Series, pi0: float, what: str) -> Chart:
    x = linear_axis(str(pvalues.name), 0, 1)
    bars = histogram(pvalues.to_numpy(), x, _BINS)
    level = pi0 * len(pvalues) / _BINS
    return Chart(
        f"P-values of the {what}",
        "Expect a peak at zero on a flat floor. A slope or a hump on the right means that the "
        f"null does not suit these {what}.",
        x,
        count_axis(what.capitalize(), bars.y.max()),
        [bars, guide([0, 1], [level, level], f"estimated nulls (π₀ = {pi0:.2f})")],
    )


def _qq_plot(pvalues: pd.Series, what: str) -> Chart:
    observed = -log10(np.sort(pvalues.to_numpy()))
    expected = -np.log10(np.arange(1, len(pvalues) + 1) / (len(pvalues) + 1))
    x = linear_axis("Expected −log10 p", 0, expected[0])
    top = max(x.high, min(observed[0], _QQ_TOP))
    y = linear_axis(f"Observed −log10 {pvalues.name}", 0, top)
    caption = "Real effects lift the curve off the line, and early if there are many."
    beyond = np.count_nonzero(observed > y.high)
    if beyond:
        caption += f" The top edge holds the {beyond:,} beyond it."
    layers = [Layer("points", expected, observed), diagonal(0, x.high, "no effects")]
    return Chart(f"QQ plot of the {what}", caption, x, y, layers)
