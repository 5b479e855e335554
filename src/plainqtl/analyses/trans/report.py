"""What the report shows of a trans scan. Its size does not grow with the number of pairs."""

from typing import Any

import numpy as np
import pandas as pd

from plainqtl.analyses.gene_charts import GENE_COLUMNS, pvalue_charts, statistics
from plainqtl.analyses.trans.hotspots import chromosome_lengths
from plainqtl.charts.chart import COLOURS, Axis, Chart, Layer, count_axis
from plainqtl.charts.listing import NUMBER, TEXT, WHOLE, Column, listing
from plainqtl.chromosomes import canonical

_MOST_LISTED = 2000
_BINS = 120
_LABEL_SPACING = 1 / 18  # of an axis
_GENE_COLUMNS = (
    *GENE_COLUMNS,
    Column("gene_chrom", "Gene's chrom", TEXT),
    Column("variant_id", "Best variant", TEXT),
    Column("chrom", "Chrom", TEXT),
    Column("pos", "Position", WHOLE),
    Column("af", "af", NUMBER),
    *statistics("slope", "pval_nominal", "pval_gene", "qval"),
    Column("hotspot", "Hotspot", TEXT),
)
_HOTSPOT_COLUMNS = (
    Column("hotspot", "Strongest variant", TEXT),
    Column("chrom", "Chrom", TEXT),
    Column("first", "From", WHOLE),
    Column("last", "To", WHOLE),
    Column("genes", "Genes", WHOLE),
    Column("examples", "Strongest genes", TEXT),
)


def report_values(rows: pd.DataFrame, significant: np.ndarray) -> dict[str, Any]:
    """`rows` are those of TRANS_GENES."""
    tested = rows[rows.pval_gene.notna()]
    found = rows[significant].sort_values(["pval_gene", "pval_nominal"], kind="stable")
    hotspots = _hotspot_rows(found)
    maps = _maps(found, chromosome_lengths(rows)) if len(found) else []
    return {
        "tested": len(tested),
        "found": len(found),
        "most_variants": int(tested.num_var.max()) if len(tested) else 0,
        "in_hotspots": int(found.hotspot.count()),
        "charts": maps + pvalue_charts(tested.pval_gene, 1.0, "genes"),
        "hotspots": listing("hotspots", hotspots, _HOTSPOT_COLUMNS),
        "genes": listing("trans-eGenes", found.head(_MOST_LISTED), _GENE_COLUMNS),
    }


def _hotspot_rows(found: pd.DataFrame) -> pd.DataFrame:
    named = found.assign(name=found.gene_name.fillna(found.phenotype_id))
    rows = named.groupby(["hotspot", "chrom"], as_index=False).agg(
        first=("pos", "min"),
        last=("pos", "max"),
        genes=("pos", "size"),
        examples=("name", lambda names: ", ".join(names[:3])),
    )
    return rows.sort_values("genes", ascending=False, kind="stable")


def _maps(found: pd.DataFrame, lengths: pd.Series) -> list[Chart]:
    starts = lengths.cumsum() - lengths
    x = (found.chrom.map(canonical).map(starts) + found.pos).to_numpy(float)
    y = (found.gene_chrom.map(canonical).map(starts) + found.tss).to_numpy(float)
    along = _genome_axis("Chromosome of the variant", lengths)
    hot = found.hotspot.notna().to_numpy()
    points = [Layer("points", x[~hot], y[~hot])]
    if hot.any():
        points.append(Layer("points", x[hot], y[hot], COLOURS[1], "in a hotspot"))
    counts, edges = np.histogram(x, _BINS, (along.low, along.high))
    return [
        Chart(
            "Each trans-eGene against its best variant",
            "A vertical band is a hotspot: one place that moves genes all over the genome.",
            along,
            _genome_axis("Chromosome of the gene", lengths),
            points,
        ),
        Chart(
            "Trans-eGenes along the genome",
            "Each gene counts once, at its best variant.",
            along,
            count_axis("Genes", counts.max()),
            [Layer("bars", edges, counts)],
        ),
    ]


def _genome_axis(label: str, lengths: pd.Series) -> Axis:
    """Chromosomes are named at their middles, where there is room."""
    total = float(lengths.sum())
    ticks: dict[float, str] = {}
    for name, middle in (lengths.cumsum() - lengths / 2).items():
        if middle - max(ticks, default=-total) >= _LABEL_SPACING * total:
            ticks[middle] = str(name)
    return Axis(label, 0, total, ticks)
