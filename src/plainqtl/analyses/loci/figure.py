"""One gene: its window's p-values, and its adjusted expression by genotype."""

from pathlib import Path
from typing import Any

import numpy as np

from plainqtl.analyses.loci.locus import Locus
from plainqtl.charts.canvas import figure, label
from plainqtl.charts.chart import COLOURS, GREY
from plainqtl.stats.plain_t import neg_log10_tail

_LD_COLOURS = ("#3b4f9b", "#7fc4e8", "#4daf6e", "#f2a52b", "#d7301f")  # by fifths of r²
_CHOSEN = "#7b2d9e"


def write_locus(path: Path, locus: Locus, index: int, signals: list[str], calls: bool) -> None:
    """`index` is the variant in focus, and `signals` are the ids of independent leads."""
    call = locus.call
    with figure(path, 11, 4.4) as canvas:
        left, right = canvas.subplots(1, 2, width_ratios=[2.2, 1])
        qvalues = f"qval = {call.qval:.2g}"
        if locus.gene.weighted:
            qvalues = f"qval_weighted = {locus.gene.weighted.qval_weighted:.2g}, {qvalues}"
        canvas.suptitle(f"{label(locus.gene.phenotype_id, 70)}    {qvalues}", fontsize=12)
        _window(left, locus, index, signals)
        _by_genotype(right, locus, index, calls)


def heights(locus: Locus) -> np.ndarray:
    """−log10 p, from the statistic where p underflows."""
    p, dof = locus.pairs["pval_nominal"].to_numpy(), locus.call.test.dof
    out = -np.log10(np.maximum(p, 1e-300))
    out[p < 1e-300] = [neg_log10_tail(z * z / dof, dof) for z in locus.z[p < 1e-300]]
    return out


def _window(axes: Any, locus: Locus, index: int, signals: list[str]) -> None:
    from matplotlib.colors import ListedColormap

    ids = locus.pairs["variant_id"].to_pylist()
    chrom = locus.pairs["chrom"][0].as_py()
    x = locus.pairs["pos"].to_numpy() / 1e6
    y = heights(locus)
    r2 = locus.r2_with(index)
    order = np.argsort(r2, kind="stable")
    points = axes.scatter(
        x[order], y[order], 16, r2[order], cmap=ListedColormap(_LD_COLOURS), vmin=0, vmax=1,
        linewidths=0.2, edgecolors="white", rasterized=len(x) > 2000,
    )  # fmt: skip
    axes.figure.colorbar(points, ax=axes, pad=0.01, aspect=30, label="r² with the marked variant")
    marked = axes.scatter(x[index], y[index], 60, _CHOSEN, marker="D", edgecolors="black", zorder=3)
    named = [(marked, label(ids[index], 36))]
    if rows := [row for row, name in enumerate(ids) if name in signals and row != index]:
        rings = axes.scatter(x[rows], y[rows], 70, facecolors="none", edgecolors="black")
        named.append((rings, "independent signal"))
    named.append((axes.axvline(locus.gene.tss / 1e6, color=GREY, ls=":", lw=1, zorder=0), "TSS"))
    if threshold := locus.call.pval_nominal_threshold:
        line = axes.axhline(-np.log10(threshold), color=GREY, ls="--", lw=1)
        named.append((line, "threshold"))
    axes.legend(*zip(*named, strict=True), loc="lower left", bbox_to_anchor=(0, 1), ncols=4)
    axes.set(xlabel=f"Position on {label(chrom)} (Mb)", ylabel="−log10 pval_nominal")
    axes.set_ylim(bottom=0)
    axes.ticklabel_format(useOffset=False)


def _by_genotype(axes: Any, locus: Locus, index: int, calls: bool) -> None:
    (pair,) = locus.pairs.slice(index, 1).to_pylist()
    x, y = locus.dosages[index].astype(float), locus.adjusted_expression(index)
    ends = np.array([x.min(), x.max()])
    axes.plot(ends, pair["slope"] * (ends - x.mean()), color=COLOURS[1], zorder=4)
    jitter = np.zeros(len(x))
    if calls:  # a missing call was given the mean, and belongs in no box
        called = x == np.rint(x)
        x, y = x[called], y[called]
        jitter = np.random.default_rng(0).uniform(-0.17, 0.17, len(x))
    axes.scatter(x + jitter, y, 9, COLOURS[0], alpha=0.5, linewidths=0)
    ref, alt, ticks = label(pair["ref"], 6), label(pair["alt"], 6), []
    for copies, name in enumerate((f"{ref}/{ref}", f"{ref}/{alt}", f"{alt}/{alt}")):
        values = y[np.rint(x) == copies]
        ticks.append(f"{name}\nn = {len(values):,}")
        if len(values) >= 5:
            axes.boxplot(
                values, positions=[copies], widths=0.5, showfliers=False, manage_ticks=False,
                medianprops={"color": "black"},
            )  # fmt: skip
    axes.set_xticks(range(3), ticks)
    axes.set(xlim=(-0.5, 2.5), xlabel=label(pair["variant_id"], 36), ylabel="Adjusted expression")
    p = f"= {pair['pval_nominal']:.2g}" if pair["pval_nominal"] >= 1e-300 else "< 1e-300"
    axes.set_title(f"slope = {pair['slope']:.3g} ± {pair['slope_se']:.2g}, p {p}")
