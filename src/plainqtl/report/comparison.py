"""Several runs side by side, on the genes or groups that all of them tested."""

from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from plainqtl.analyses.cis import charts as run_charts
from plainqtl.analyses.cis.records import GENES
from plainqtl.analyses.groups.analysis import GROUPS
from plainqtl.charts.chart import (
    COLOURS,
    Chart,
    Layer,
    count_axis,
    diagonal,
    guide,
    histogram,
    linear_axis,
    log10,
)
from plainqtl.errors import InputError, some
from plainqtl.stats.significance import count_significant, is_significant
from plainqtl.store.kind import Kind
from plainqtl.store.results import Results

_LEVELS = (0.001, 0.01, 0.05, 0.1)
_SCATTER_TOP = 20


@dataclass(frozen=True)
class Unit:
    """What a comparison counts."""

    kind: Kind[Any]
    key: str  # the column that names one
    name: str
    found: str  # the significant ones, at the start of a sentence

    def tested(self, run: Results) -> pd.DataFrame:
        rows = run.table(self.kind).to_pandas(use_threads=False)
        return rows.dropna(subset="qval").set_index(self.key)

    def summary(self, run: Results) -> dict[str, Any]:
        return run.summary["groups"] if self.kind is GROUPS else run.summary


_GENE = Unit(GENES, "phenotype_id", "gene", "eGenes")
_PHENOTYPE = Unit(GENES, "phenotype_id", "phenotype", "Significant phenotypes")
_GROUP = Unit(GROUPS, "group_id", "group", "Significant groups")


def choose_unit(runs: dict[str, Results]) -> Unit:
    """Groups, if all runs have some of the same."""
    grouped = [run.has(GROUPS) for run in runs.values()]
    if not any(grouped):
        return _GENE
    if all(grouped) and set.intersection(*(set(_GROUP.tested(x).index) for x in runs.values())):
        return _GROUP
    return _PHENOTYPE


class Comparison:
    """Each run keeps its own q-values, which it computed over all of its genes.

    They are the weighted test's, if every run has it.
    """

    def __init__(self, runs: dict[str, Results], fdr: float, unit: Unit = _GENE) -> None:
        self.runs = runs
        self.fdr = fdr
        self.unit = unit
        tested = {name: unit.tested(run) for name, run in runs.items()}
        self.tested = {name: len(rows) for name, rows in tested.items()}
        self.shared = reduce(pd.Index.intersection, (rows.index for rows in tested.values()))
        if not len(self.shared):
            examples = (f"{name} has {some(x.index, 2) or 'none'}" for name, x in tested.items())
            raise InputError(
                f"No gene was tested in all of the runs: {'; '.join(examples)}. Compare runs "
                "whose expression files use the same gene ids."
            )
        self.genes = {name: rows.loc[self.shared] for name, rows in tested.items()}
        self.weighted = all(rows.qval_weighted.notna().all() for rows in self.genes.values())
        self._p, self._q = (
            ("pval_weighted", "qval_weighted") if self.weighted else ("pval_beta", "qval")
        )
        self._called = pd.DataFrame(
            {name: is_significant(rows[self._q], fdr) for name, rows in self.genes.items()}
        )

    def headline(self) -> str:
        counts = ", ".join(f"{count:,} in {name}" for name, count in self._called.sum().items())
        return (
            f"{self.unit.found} among {len(self.shared):,} shared {self.unit.name}s at FDR "
            f"{self.fdr:g}, by {self._q}: {counts}; "
            f"{self._called.all(axis=1).sum():,} in {'both' if len(self.runs) == 2 else 'all'}."
        )

    def overview(self) -> pd.DataFrame:
        """A column of text for each run."""
        names = dict.fromkeys(name for run in self.runs.values() for name in run.settings)
        differing = [
            name
            for name in names
            if len({str(run.settings.get(name)) for run in self.runs.values()}) > 1
        ]
        alone = self._called[self._called.sum(axis=1) == 1].sum()
        pi0 = "pi0_weighted" if self.weighted else "pi0"
        found, unit = self.unit.found, self.unit.name
        columns = {}
        for name, run in self.runs.items():
            genes = self.genes[name]
            by_best_variant = is_significant(genes.qval, self.fdr).sum()
            columns[name] = {key: str(run.settings.get(key, "")) for key in differing} | {
                "Samples": f"{run.summary['samples']['matched']:,}",
                f"Tested {unit}s": f"{self.tested[name]:,}",
                f"{found} among the shared {unit}s": f"{self._called[name].sum():,}",
                f"{found} in no other run": f"{alone[name]:,}",
                f"{found} by the best variant alone (qval)": f"{by_best_variant:,}",
                "Calibration check": run.summary["calibration"],
                "π₀": f"{self.unit.summary(run)[pi0]:.3f}",
                "Nominal degrees of freedom": f"{run.summary['dof']:,}",
                "Median fitted degrees of freedom": _median(genes.true_df),
                "Median effective tests": _median(genes.beta_shape2),
                "Warnings": str(len(run.summary["warnings"])),
            }
        return pd.DataFrame(columns)

    def counts(self) -> pd.DataFrame:
        levels = np.unique([*_LEVELS, self.fdr])
        return pd.DataFrame(
            {name: count_significant(x[self._q], levels) for name, x in self.genes.items()},
            levels,
        )

    def overlap(self) -> pd.DataFrame:
        return self._called.T.astype(int) @ self._called.astype(int)

    def by_gene(self) -> pd.DataFrame:
        columns = ["variant_id", "slope", "true_df", "pval_beta", "qval"]
        columns += ["pval_weighted", "qval_weighted"]
        sides = [rows[columns].add_prefix(f"{name}.") for name, rows in self.genes.items()]
        return pd.concat(sides, axis=1).reset_index()

    def charts(self) -> list[Chart]:
        first, *others = self.genes
        qvalues = {name: rows[self._q].to_numpy() for name, rows in self.genes.items()}
        words = self.unit.found, f"{self.unit.name}s"
        by_threshold = run_charts.egenes_by_threshold(qvalues, self.fdr, *words)
        charts = [by_threshold, self._overlaps(first, others)]
        if any(rows.true_df.notna().any() for rows in self.genes.values()):
            charts.append(self._degrees_of_freedom())
        return charts + [self._scatter(first, other) for other in others]

    def _colour(self, name: str) -> str:
        return COLOURS[list(self.genes).index(name) % len(COLOURS)]

    def _overlaps(self, first: str, others: list[str]) -> Chart:
        """Each other run's gains above zero, and its losses below."""
        levels = run_charts.FDR_GRID[run_charts.FDR_GRID <= 0.26]
        base = self.genes[first][self._q].to_numpy()
        layers = []
        for name in others:
            q = self.genes[name][self._q].to_numpy()
            both = count_significant(np.maximum(base, q), levels)
            gained, lost = (count_significant(x, levels) - both for x in (q, base))
            layers.append(Layer("line", np.log10(levels), gained, self._colour(name), name))
            layers.append(Layer("line", np.log10(levels), -lost, self._colour(name)))
        reach = max(2, *(np.abs(layer.y).max() for layer in layers))
        return Chart(
            f"{self.unit.found} gained and lost against {first}",
            f"Above zero, those that {first} lacks; below, those that the other run lacks.",
            run_charts.FDR_AXIS,
            linear_axis(f"{self.unit.found} lost (−) and gained (+)", -reach, reach),
            [*layers, guide([-4, 0], [0, 0])],
        )

    def _degrees_of_freedom(self) -> Chart:
        fitted = {name: rows.true_df.dropna().to_numpy() for name, rows in self.genes.items()}
        low, high = np.quantile(np.concatenate(list(fitted.values())), [0.005, 0.995])
        most = 3 * max(run.summary["dof"] for run in self.runs.values())
        x = linear_axis("true_df", min(low, most), min(high, most))
        layers = []
        for name, values in fitted.items():
            bars = histogram(values, x, 25)
            steps = np.repeat(bars.x, 2), np.pad(np.repeat(bars.y, 2), 1)
            layers.append(Layer("line", *steps, self._colour(name), name))
        return Chart(
            "Fitted degrees of freedom",
            "On the same samples and model, a null with fewer degrees of freedom has heavier "
            "tails, and so asks more of an eGene.",
            x,
            count_axis(f"{self.unit.name.capitalize()}s", max(layer.y.max() for layer in layers)),
            layers,
        )

    def _scatter(self, first: str, other: str) -> Chart:
        x, y = (-log10(self.genes[name][self._p].to_numpy()) for name in (first, other))
        top = min(max(x.max(), y.max()), _SCATTER_TOP)
        across, up = (linear_axis(f"−log10 {self._p}, {name}", 0, top) for name in (first, other))
        shown = np.maximum(x, y) <= up.high
        unit = self.unit.name
        caption = f"{unit.capitalize()}s above the line are more significant in {other}."
        if not shown.all():
            caption += f" {np.sum(~shown):,} lie beyond the axes."
        return Chart(
            f"{unit.capitalize()} by {unit}: {other} against {first}",
            caption,
            across,
            up,
            [Layer("points", x[shown], y[shown], self._colour(other)), diagonal(0, up.high)],
        )


def _median(values: pd.Series) -> str:
    return f"{values.median():,.1f}" if values.notna().any() else "no fit"
