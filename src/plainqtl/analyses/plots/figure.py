"""One picture: a row for each gene, or each member of a group, above one track of genes."""

from pathlib import Path

import numpy as np

from plainqtl.analyses.plots import genotypes, window
from plainqtl.analyses.plots.views import View
from plainqtl.charts.canvas import figure, label
from plainqtl.fitting.genes import Genes

_WIDTH = 11.5  # inches
_PVALUES, _SETS, _TRACK, _MARGINS = 3.0, 1.1, 1.1, 1.0
_PADDING = 0.02  # of the positions shown


def write_figure(path: Path, views: list[View], genes: Genes, zoom: int | None) -> None:
    heights = [
        height for view in views for height in ([_PVALUES, _SETS] if len(view.sets) else [_PVALUES])
    ]
    span = _span(views, zoom)
    with figure(path, _WIDTH, sum(heights) + _TRACK + _MARGINS * len(views)) as canvas:
        grid = canvas.add_gridspec(
            len(heights) + 1, 2, width_ratios=[2.3, 1], height_ratios=[*heights, _TRACK]
        )
        along: list = []
        for view in views:
            top = len(along)
            along.append(canvas.add_subplot(grid[top, 0], sharex=along[0] if along else None))
            rows = 1 + bool(len(view.sets)) + (len(views) == 1)
            beside = canvas.add_subplot(grid[top : top + rows, 1])
            window.draw_pvalues(along[-1], view, span)
            along[-1].set_title(_title(view), pad=24, fontsize=12)
            if view.interaction:
                genotypes.draw_interaction(beside, view, view.interaction)
            else:
                genotypes.draw_by_genotype(beside, view)
            if len(view.sets):
                along.append(canvas.add_subplot(grid[top + 1, 0], sharex=along[0]))
                window.draw_sets(along[-1], view.sets)
        for axes in along:
            axes.tick_params(labelbottom=False)
        track = canvas.add_subplot(grid[-1, 0], sharex=along[0])
        window.draw_genes(track, genes, [view.locus.gene.phenotype_id for view in views], span)
        chrom = views[0].locus.pairs["chrom"][0].as_py()
        track.set(xlabel=f"Position on {label(chrom)} (Mb)", xlim=span)
        track.ticklabel_format(axis="x", useOffset=False)


def _span(views: list[View], zoom: int | None) -> tuple[float, float]:
    """In megabases."""
    pos = np.concatenate(
        [[*view.locus.pairs["pos"].to_numpy()[[0, -1]], view.locus.gene.tss] for view in views]
    )
    padding = max(1, _PADDING * np.ptp(pos))
    low, high = pos.min() - padding, pos.max() + padding
    if zoom is not None:
        centre = views[0].locus.pairs["pos"][views[0].marked].as_py()
        low, high = max(low, centre - zoom), min(high, centre + zoom)
    return low / window.MEGABASE, high / window.MEGABASE


def _title(view: View) -> str:
    gene = view.locus.gene
    qvalues = f"q = {view.locus.call.qval:.2g}"
    if gene.weighted:
        qvalues = f"{qvalues} (best variant), {gene.weighted.qval_weighted:.2g} (weighted)"
    return f"{label(view.title, 70)}    {qvalues}"
