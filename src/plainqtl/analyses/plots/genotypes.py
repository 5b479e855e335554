"""The panels of expression by genotype."""

from typing import Any

import numpy as np

from plainqtl.analyses.loci.locus import Locus
from plainqtl.analyses.plots.views import Interaction, View
from plainqtl.charts.canvas import label
from plainqtl.charts.chart import COLOURS
from plainqtl.chromosomes import may_be_haploid

_FEWEST_IN_BOX = 5
_HETEROZYGOUS_WITHIN = 0.25  # of a dosage of 1
_FEWEST_EXPECTED = 5  # heterozygous calls, for their absence to mean anything
_MOST_OF_EXPECTED = 0.02  # errors of genotyping
_EXPRESSION = "Expression, adjusted"


def haploid_samples(locus: Locus) -> np.ndarray:
    """Readers count a haploid allele twice, so these are the samples without heterozygotes.

    On an autosome that must hold for all samples, as one alone may be homozygous for a stretch.
    """
    frequencies = locus.dosages.mean(axis=1) / 2
    expected = 2 * frequencies @ (1 - frequencies)
    is_filled = np.isclose(locus.dosages, 2 * frequencies[:, None]) & (locus.dosages != 1)
    is_heterozygous = (np.abs(locus.dosages - 1) < _HETEROZYGOUS_WITHIN) & ~is_filled
    observed = is_heterozygous.sum(axis=0)
    if (
        observed.mean() <= _MOST_OF_EXPECTED * expected
        and expected * len(observed) >= _FEWEST_EXPECTED
    ):
        return np.ones(len(observed), bool)
    can_tell = may_be_haploid(locus.pairs["chrom"][0].as_py()) and expected >= _FEWEST_EXPECTED
    return (observed <= _MOST_OF_EXPECTED * expected) & can_tell


def draw_by_genotype(axes: Any, view: View) -> None:
    locus, index = view.locus, view.marked
    (pair,) = locus.pairs.slice(index, 1).to_pylist()
    x, y = locus.dosages[index].astype(float), locus.adjusted_expression(index)
    ends = np.array([x.min(), x.max()])
    axes.plot(ends, pair["slope"] * (ends - x.mean()), color=COLOURS[1], zorder=4)
    shown = (
        x == np.rint(x) if view.has_calls else np.ones(len(x), bool)
    )  # a missing call has no box
    haploid = haploid_samples(locus)[shown] & (np.rint(x[shown]) != 1)
    x, y = x[shown], y[shown]
    across = x + view.has_calls * np.random.default_rng(0).uniform(-0.17, 0.17, len(x))
    is_mixed = haploid.any() and not haploid.all()
    apart = haploid & is_mixed
    axes.scatter(across[~apart], y[~apart], 9, COLOURS[0], alpha=0.5, linewidths=0)
    if is_mixed:
        axes.scatter(
            across[apart], y[apart], 12, COLOURS[2], marker="^", linewidths=0, label="Haploid"
        )
        axes.legend(loc="best")
    for copies in range(3):
        _box(axes, y[np.rint(x) == copies], copies, width=0.5)
    _name_genotypes(axes, pair, x, haploid)
    p = f"= {pair['pval_nominal']:.2g}" if pair["pval_nominal"] >= 1e-300 else "< 1e-300"
    axes.set_title(f"Slope {pair['slope']:.3g} ± {pair['slope_se']:.2g}, p {p}")


def _box(axes: Any, values: np.ndarray, position: float, width: float) -> None:
    if len(values) >= _FEWEST_IN_BOX:
        axes.boxplot(
            values, positions=[position], widths=width, showfliers=False, manage_ticks=False,
            medianprops={"color": "black"},
        )  # fmt: skip


def _name_genotypes(axes: Any, pair: dict[str, Any], x: np.ndarray, haploid: np.ndarray) -> None:
    ref, alt = label(pair["ref"], 6), label(pair["alt"], 6)
    ticks = {}
    for copies, (first, second) in enumerate([(ref, ref), (ref, alt), (alt, alt)]):
        own = np.rint(x) == copies
        names = [] if haploid.all() else [f"{first}/{second}"]
        names += [first] if copies != 1 and haploid.any() else []
        if names:
            ticks[copies] = f"{' or '.join(names)}\nn = {own.sum():,}"
    axes.set_xticks(list(ticks), list(ticks.values()))
    kind = "Haploid (or inbred) genotype" if haploid.all() else "Genotype"
    axes.set(
        xlim=(-0.5, 2.5), xlabel=f"{kind} at {label(pair['variant_id'], 36)}", ylabel=_EXPRESSION
    )


def draw_interaction(axes: Any, view: View, interaction: Interaction) -> None:
    """A line for each genotype across a continuous variable; or for each of two categories."""
    locus, z = view.locus, interaction.values
    (pair,) = locus.pairs.slice(view.marked, 1).to_pylist()
    x = locus.dosages[view.marked].astype(float)
    y = locus.adjusted_interaction(view.marked, z)
    levels = np.unique(z)
    if len(levels) == 2:
        jitter = view.has_calls * np.random.default_rng(0).uniform(-0.08, 0.08, len(x))
        for level, shift, colour in zip(levels, (-0.15, 0.15), COLOURS, strict=False):
            name = _category(interaction.variable, level, levels)
            _points_and_line(
                axes, (x + shift)[z == level], y[z == level], jitter[z == level], colour, name
            )
        _name_genotypes(axes, pair, x, haploid_samples(locus) & (np.rint(x) != 1))
    else:
        ref, alt = label(pair["ref"], 6), label(pair["alt"], 6)
        names = [f"{ref}/{ref}", f"{ref}/{alt}", f"{alt}/{alt}"]
        if haploid_samples(locus).all():
            names[::2] = ref, alt
        for copies, name in enumerate(names):
            own = np.rint(x) == copies
            if own.any():
                _points_and_line(axes, z[own], y[own], 0, COLOURS[copies], name)
        axes.set(xlabel=label(interaction.variable), ylabel=_EXPRESSION)
    axes.legend(loc="best")
    best = interaction.best
    if best.variant and best.terms and best.variant.variant_id == pair["variant_id"]:
        axes.set_title(f"Interaction: p = {best.terms.pval_gi:.2g}, q = {best.qval:.2g}")


def _category(variable: str, level: float, levels: np.ndarray) -> str:
    name, is_category, category = variable.partition("=")
    if not is_category:
        return label(f"{name} = {level:g}")
    return label(f"{name} {'is' if level == levels.max() else 'is not'} {category}")


def _points_and_line(
    axes: Any, x: np.ndarray, y: np.ndarray, jitter: np.ndarray | int, colour: str, name: str
) -> None:
    axes.scatter(x + jitter, y, 9, colour, alpha=0.5, linewidths=0, label=name)
    if np.ptp(x) and len(x) >= _FEWEST_IN_BOX:
        ends = np.array([x.min(), x.max()])
        axes.plot(ends, np.polyval(np.polyfit(x, y, 1), ends), color=colour)
