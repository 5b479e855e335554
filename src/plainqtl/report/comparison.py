"""Several runs or published tables side by side, on the genes or groups that all of them tested."""

from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from plainqtl.analyses.cis import charts as run_charts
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
from plainqtl.charts.listing import NUMBER, TEXT, Column, Listing, listing
from plainqtl.errors import InputError, some
from plainqtl.report.sides import GENE, Source, Unit, sides_of
from plainqtl.stats.significance import count_significant, is_significant

_LEVELS = (0.001, 0.01, 0.05, 0.1)
_SCATTER_TOP = 20
MOST_LISTED = 10_000


class Comparison:
    """Each run keeps its own q-values, which it computed over all of its genes.

    They are the weighted test's, if every run has it.
    """

    def __init__(self, sources: dict[str, Source], fdr: float, unit: Unit = GENE) -> None:
        self.sides = sides_of(sources, unit)
        self.fdr = fdr
        self.unit = unit
        tested = {name: side.tested for name, side in self.sides.items()}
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
            f"{self._called.all(axis=1).sum():,} in {'both' if len(self.sides) == 2 else 'all'}."
        )

    def changes(self) -> list[str]:
        """What each other side gains and loses against the first. If that is a published table,
        or the other is, also what the weighted test does."""
        first, *others = self.genes
        lines = []
        for other in others:
            lines.append(f"{other}{_change(self._called[other], self._called[first])} {first}.")
            for run, table in ((first, other), (other, first)):
                qvalues = self.genes[run].qval_weighted
                if self.sides[table].is_published and not self.weighted and qvalues.notna().all():
                    change = _change(is_significant(qvalues, self.fdr), self._called[table])
                    lines.append(f"By the weighted test, {run}{change} {table}.")
        return lines

    def overview(self) -> pd.DataFrame:
        """A column of text for each side."""
        runs = [side for side in self.sides.values() if not side.is_published]
        keys = dict.fromkeys(key for run in runs for key in run.settings)
        differing = [key for key in keys if len({str(run.settings.get(key)) for run in runs}) > 1]
        alone = self._called[self._called.sum(axis=1) == 1].sum()
        found, unit = self.unit.found, self.unit.name
        columns = {}
        for name, side in self.sides.items():
            genes = self.genes[name]
            by_best_variant = is_significant(genes.qval, self.fdr).sum()
            columns[name] = {key: str(side.settings.get(key, "")) for key in differing} | {
                f"Tested {unit}s": f"{self.tested[name]:,}",
                f"{found} among the shared {unit}s": f"{self._called[name].sum():,}",
                f"{found} in no other run": f"{alone[name]:,}",
                f"{found} by the best variant alone (qval)": f"{by_best_variant:,}",
                "Median fitted degrees of freedom": _median(genes.true_df),
                "Median effective tests": _median(genes.beta_shape2),
            }
            if not side.is_published:
                columns[name] |= self._about_run(side.summary)
        return pd.DataFrame(columns).fillna("")

    def _about_run(self, summary: dict[str, Any]) -> dict[str, str]:
        return {
            "Nominal degrees of freedom": f"{summary['dof']:,}",
            "Samples": f"{summary['samples']['matched']:,}",
            "Calibration check": summary["calibration"],
            "π₀": f"{summary['pi0_weighted' if self.weighted else 'pi0']:.3f}",
            "Warnings": str(len(summary["warnings"])),
        }

    def disagreements(self) -> Listing:
        """Those that some sides call and others do not, with the sharpest contrast first."""
        qvalues = pd.DataFrame({name: rows[self._q] for name, rows in self.genes.items()})
        calls = self._called.set_axis(self.shared)
        contrasts = np.ptp(log10(qvalues.to_numpy()), axis=1)
        order = np.argsort(-contrasts, kind="stable")
        order = order[calls.nunique(axis=1).to_numpy()[order] > 1][:MOST_LISTED]
        names = np.array(list(self.genes))
        table = qvalues.iloc[order].add_prefix("q ").reset_index(names="id")
        table["called"] = [", ".join(names[own]) for own in calls.to_numpy()[order]]
        columns = [
            Column("id", self.unit.name.capitalize(), TEXT),
            Column("called", "Significant in", TEXT),
            *(Column(f"q {name}", f"{self._q}, {name}", NUMBER) for name in names),
        ]
        return listing(f"{self.unit.name}s", table, columns)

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
        with_p = [name for name, rows in self.genes.items() if rows[self._p].notna().all()]
        return charts + [self._scatter(first, x) for x in others if {first, x} <= set(with_p)]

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
        dofs = [side.summary["dof"] for side in self.sides.values() if not side.is_published]
        most = 3 * max(dofs, default=high)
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


def _change(called: ArrayLike, baseline: ArrayLike) -> str:
    own, theirs = np.asarray(called), np.asarray(baseline)
    return f" gains {np.sum(own & ~theirs):,} and loses {np.sum(theirs & ~own):,} against"


def _median(values: pd.Series) -> str:
    return f"{values.median():,.1f}" if values.notna().any() else "no fit"
