"""The panels along the chromosome: p-values, credible sets and genes."""

from typing import Any

import numpy as np
import pandas as pd

from plainqtl.analyses.plots.views import View
from plainqtl.charts.canvas import label
from plainqtl.charts.chart import COLOURS, GREY, LD_COLOURS, MARKED
from plainqtl.fitting.genes import Genes
from plainqtl.stats.plain_t import neg_log10_tail

MEGABASE = 1e6
_MOST_VECTOR_POINTS = 2000
_LANES = 4  # of the track of genes
_LETTER_WIDTH = 0.0085  # as a share of the track's width
_LONGEST_NAME = 18


def draw_pvalues(axes: Any, view: View, span: tuple[float, float]) -> None:
    from matplotlib.colors import ListedColormap

    locus, index = view.locus, view.marked
    ids = locus.pairs["variant_id"].to_pylist()
    x = locus.pairs["pos"].to_numpy() / MEGABASE
    y = _heights(view)
    r2 = locus.r2_with(index)
    order = np.argsort(r2, kind="stable")
    order = order[(span[0] <= x[order]) & (x[order] <= span[1])]
    points = axes.scatter(
        x[order], y[order], 16, r2[order], cmap=ListedColormap(LD_COLOURS), vmin=0, vmax=1,
        linewidths=0.2, edgecolors="white", rasterized=len(order) > _MOST_VECTOR_POINTS,
    )  # fmt: skip
    scale = axes.inset_axes((1.01, 0, 0.015, 1))
    axes.figure.colorbar(points, cax=scale, label="LD (r²) with the marked variant")
    marked = axes.scatter(x[index], y[index], 60, MARKED, marker="D", edgecolors="black", zorder=3)
    named = [(marked, label(ids[index], 36))]
    if len(view.signals):
        own = [ids.index(name) for name in view.signals.variant_id]
        given = view.signals.neg_log10_pval.to_numpy()
        axes.vlines(x[own], y[own], given, color="black", lw=0.6, ls=":")
        rings = axes.scatter(x[own], given, 90, facecolors="none", edgecolors="black", zorder=4)
        named.append((rings, "Independent signal, given the others"))
    tss = axes.axvline(locus.gene.tss / MEGABASE, color=GREY, ls=":", lw=1, zorder=0)
    named.append((tss, "TSS"))
    if threshold := locus.call.pval_nominal_threshold:
        line = axes.axhline(-np.log10(threshold), color=GREY, ls="--", lw=1)
        named.append((line, "Significance threshold"))
    axes.legend(
        *zip(*named, strict=True), loc="lower left", bbox_to_anchor=(0, 1), ncols=4, columnspacing=1
    )
    axes.set(ylabel="Association (−log10 p)", xlim=span)
    axes.set_ylim(bottom=0)


def _heights(view: View) -> np.ndarray:
    """−log10 p, from the statistic where p underflows."""
    locus = view.locus
    p, dof = locus.pairs["pval_nominal"].to_numpy(), locus.call.test.dof
    out = -np.log10(np.maximum(p, 1e-300))
    out[p < 1e-300] = [neg_log10_tail(z * z / dof, dof) for z in locus.z[p < 1e-300]]
    return out


def draw_sets(axes: Any, sets: pd.DataFrame) -> None:
    for signal, members in sets.groupby("signal"):
        colour = COLOURS[(signal - 1) % len(COLOURS)]
        x = members.pos / MEGABASE
        name = f"Credible set {signal}: {len(members)} variant{'s' * (len(members) > 1)}"
        axes.vlines(x, 0, members.pip, color=colour, lw=0.7)
        axes.scatter(x, members.pip, 14, colour, label=name)
    axes.legend(loc="best", fontsize=8)
    axes.set(ylabel="Probability\ncausal (PIP)", ylim=(0, 1.1))


def draw_genes(axes: Any, genes: Genes, own: list[str], span: tuple[float, float]) -> None:
    """The expression's genes, each as long as the annotation says. The `own` ones come first."""
    chromosome = genes.chromosome_codes[genes.row_of[own[0]]]
    table = genes.table[genes.chromosome_codes == chromosome]
    track = pd.DataFrame(
        {
            "text": table.gene_name.where(table.gene_name.notna(), table.phenotype_id),
            "left": table.gene_start.fillna(table.start + 1).astype(float) / MEGABASE,
            "right": table.gene_end.fillna(table.end).astype(float) / MEGABASE,
            "strand": table.strand,
            "is_own": table.phenotype_id.isin(own),
        }
    )
    track = track[(track.right >= span[0]) & (track.left <= span[1])]
    track = track.sort_values(["is_own", "left"], ascending=[False, True]).drop_duplicates("text")
    lanes: list[list[tuple[float, float]]] = [[] for _ in range(_LANES)]
    left_out = sum(not _place_gene(axes, gene, lanes, span) for gene in track.itertuples())
    axes.set(ylim=(_LANES - 0.6, -0.9), yticks=[], ylabel="Genes")
    axes.spines.left.set_visible(False)
    if left_out:
        note = f"{left_out} more genes do not fit"
        axes.annotate(
            note,
            (1, 0),
            (0, -22),
            "axes fraction",
            "offset points",
            ha="right",
            va="top",
            size=7,
            color=GREY,
        )


def _place_gene(
    axes: Any, gene: Any, lanes: list[list[tuple[float, float]]], span: tuple[float, float]
) -> bool:
    """In the first lane that has room for it and its name, if any has."""
    name = label(gene.text, _LONGEST_NAME)
    text = {"+": f"{name} →", "-": f"← {name}"}.get(gene.strand, name)
    left, right = max(gene.left, span[0]), min(gene.right, span[1])
    half = _LETTER_WIDTH * (len(text) + 2) * (span[1] - span[0]) / 2
    middle = np.clip((left + right) / 2, span[0] + half, span[1] - half)
    low, high = min(left, middle - half), max(right, middle + half)
    for row, taken in enumerate(lanes):
        if all(high < start or stop < low for start, stop in taken):
            taken.append((low, high))
            colour = MARKED if gene.is_own else GREY
            axes.plot([left, right], [row, row], color=colour, lw=2.5, marker="|", ms=4)
            axes.text(middle, row - 0.15, text, color=colour, size=7, ha="center", va="bottom")
            return True
    return False
