"""What the page and `panel.parquet` say of a panel."""

from typing import Any

import numpy as np
import pandas as pd

from plainqtl.charts.chart import COLOURS, GREY, Chart, Layer, count_axis, histogram, linear_axis
from plainqtl.charts.listing import NUMBER, TEXT, WHOLE, Column, listing
from plainqtl.panels.model import PanelModel
from plainqtl.panels.records import PanelGene
from plainqtl.panels.selection import RANDOM_PANELS, Curves

_COLUMNS = (
    Column("rank", "Rank", WHOLE),
    Column("phenotype_id", "Gene", TEXT),
    Column("cv_error", "Error up to here", NUMBER),
    Column("cv_error_random", "Of random genes", NUMBER),
    Column("cv_error_variance", "Of the most variable", NUMBER),
)


def panel_rows(model: PanelModel, curves: Curves) -> list[PanelGene]:
    errors = np.full((len(model.panel), 3), np.nan)
    judged = np.array(curves.sizes) - 1
    errors[judged] = np.column_stack([curves.chosen, curves.random, curves.by_variance])
    ids = model.genes.phenotype_id.to_numpy()[model.panel]
    return [PanelGene(rank + 1, name, *errors[rank]) for rank, name in enumerate(ids)]


def headline(model: PanelModel, curves: Curves) -> str:
    size = len(model.panel)
    return (
        f"{size:,} genes leave {curves.chosen[-1]:.1%} of the variance of the other "
        f"{len(model.genes) - size:,} unexplained in held-out samples; random ones leave "
        f"{curves.random[-1]:.1%}."
    )


def page_values(model: PanelModel, curves: Curves) -> dict[str, Any]:
    return {
        "headline": headline(model, curves),
        "charts": [_errors_by_size(curves), _errors_by_gene(model)],
        "genes": listing("genes", pd.DataFrame(panel_rows(model, curves)), _COLUMNS),
    }


def _errors_by_size(curves: Curves) -> Chart:
    sizes = np.array([0, *curves.sizes])
    lines = {
        "Chosen": (curves.chosen, COLOURS[0]),
        f"Random (mean of {RANDOM_PANELS})": (curves.random, GREY),
        "Most variable": (curves.by_variance, COLOURS[1]),
    }
    layers = [
        Layer("line", sizes, np.append(1, errors), colour, label)
        for label, (errors, colour) in lines.items()
    ]
    highest = max(float(layer.y.max()) for layer in layers)
    return Chart(
        "Error against size",
        "The share of the other genes' variance that is left in held-out samples. Each fold "
        "chose its own panel. Where the curve flattens, more genes add little.",
        count_axis("Genes in the panel", sizes[-1]),
        linear_axis("Error", 0, highest),
        layers,
    )


def _errors_by_gene(model: PanelModel) -> Chart:
    genes = model.genes[model.genes["rank"].isna() & (model.genes.deviation > 0)]
    shares = np.square(genes.expected_error / genes.deviation).to_numpy()
    axis = linear_axis("Share of the gene's variance that is left", 0, 1.2)
    bars = histogram(shares, axis, 30)
    return Chart(
        "How well each gene is imputed",
        "For a gene at 1 or above, the panel tells no more than its mean does.",
        axis,
        count_axis("Genes", bars.y.max()),
        [bars],
    )
