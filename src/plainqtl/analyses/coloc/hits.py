"""Each hit's two signals, one above the other."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from plainqtl.analyses.coloc.records import WHOLE_GENE
from plainqtl.charts.chart import LD_COLOURS, MARKED, Chart, Layer, guide, linear_axis
from plainqtl.fitting.genes import Genes

LEAST_COVERED = 0.5


@dataclass(frozen=True)
class Hit:
    gene: str
    title: str
    words: str
    charts: list[Chart]


def drawn_hit(row: Any, variants: pd.DataFrame, genes: Genes) -> Hit:
    """`row` is the hit's, and `variants` are its HIT_VARIANTS."""
    title = genes.title_of(row.phenotype_id)
    x = variants.pos.to_numpy() / 1e6
    tss = genes.tss[genes.row_of[row.phenotype_id]] / 1e6
    across = linear_axis(f"Position on {row.chrom} (Mb)", min(x.min(), tss), max(x.max(), tss))
    fifths = np.minimum(variants.r2.to_numpy() * len(LD_COLOURS), len(LD_COLOURS) - 1).astype(int)
    marked = (variants.variant_id == row.variant_id).to_numpy()

    def chart(heading: str, label: str, heights: np.ndarray) -> Chart:
        up = linear_axis(label, 0, heights.max())
        layers = [guide([tss, tss], [0, up.high], "TSS")]
        for fifth, colour in enumerate(LD_COLOURS):
            own = fifths == fifth
            layers.append(Layer("points", x[own], heights[own], colour, f"r² ≥ {fifth / 5:g}"))
        layers.append(Layer("mark", x[marked], heights[marked], MARKED, row.variant_id))
        return Chart(heading, "", across, up, layers)

    of_gene, measure = f"QTL of {title}", "−log10 p"
    if row.signal != WHOLE_GENE:
        of_gene, measure = f"Signal {row.signal} of {title}", "log10 Bayes factor"
    charts = [
        chart(
            f"GWAS: pp_h4 = {row.pp_h4:.3f}", "−log10 p", variants.gwas_neg_log10_pval.to_numpy()
        ),
        chart(of_gene, measure, variants.eqtl_height.to_numpy()),
    ]
    words = row.direction_in_words
    if min(row.eqtl_covered, row.gwas_covered) < LEAST_COVERED:
        words += " But one study's likeliest variants are missing from the other, and not drawn."
    return Hit(row.phenotype_id, title, words, charts)
