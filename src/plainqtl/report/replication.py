"""The page of `replicate`."""

from pathlib import Path

import numpy as np
import pandas as pd

from plainqtl.analyses.across.records import Replication
from plainqtl.analyses.across.replication import HOLDINGS, NOMINAL, Outcome
from plainqtl.analyses.across.studies import Study
from plainqtl.analyses.protocol import TESTED
from plainqtl.charts.chart import (
    COLOURS,
    GREY,
    Chart,
    Layer,
    count_axis,
    diagonal,
    guide,
    histogram,
    linear_axis,
)
from plainqtl.report.html import write_page

_MOST_STUDIES_DRAWN = 4  # with more, only the first one's eGenes are drawn
_MOST_POINTS = 2000
_BINS = 20


class ReplicationPage:
    def __init__(self, studies: dict[str, Study], fdr: float) -> None:
        self.studies = studies
        self.fdr = fdr
        self.draws_all = len(studies) <= _MOST_STUDIES_DRAWN
        self._rows: dict[tuple[str, str], Replication] = {}
        self._charts: dict[tuple[str, str], list[Chart]] = {}

    def add(self, outcome: Outcome) -> None:
        row = outcome.row
        key = row.discovery, row.replication
        self._rows[key] = row
        if row.n_pairs and (self.draws_all or row.discovery == next(iter(self.studies))):
            tested = outcome.pairs[outcome.pairs.status == TESTED]
            self._charts[key] = [_slopes(row, tested)]
            if row.pi1 is not None:
                self._charts[key].append(_pvalues(row, row.pi1, tested))

    @property
    def rows(self) -> list[Replication]:
        """By discovery study, then by replication study, in the order given."""
        return [self._rows[a, b] for a in self.studies for b in self.studies if a != b]

    def headline(self) -> str:
        known = [row for row in self.rows if row.pi1 is not None]
        if not known:
            return "No pi1 could be estimated."
        if len(known) > 2:
            low, middle, high = np.quantile([row.pi1 or 0 for row in known], [0, 0.5, 1])
            return (
                f"Over {len(known):,} comparisons, pi1 runs from {low:.2f} to {high:.2f}, with a "
                f"median of {middle:.2f}."
            )
        return " ".join(
            f"The eGenes of {row.discovery} have pi1 = {row.pi1:.2f} in {row.replication}, and "
            f"{row.same_sign:.0%} of {row.n_pairs:,} pairs have the same sign."
            for row in known
        )

    def write(self, path: Path, warnings: list[str]) -> None:
        rows = self.rows
        charts = [x for row in rows for x in self._charts.get((row.discovery, row.replication), [])]
        write_page(
            path,
            "replication.html",
            page=self,
            rows=rows,
            by_studies=self._rows,
            egenes={row.discovery: row.n_egenes for row in rows},
            charts=charts,
            holdings=HOLDINGS,
            nominal=NOMINAL,
            warnings=warnings,
        )


def _slopes(row: Replication, tested: pd.DataFrame) -> Chart:
    shown = tested.iloc[:: 1 + (len(tested) - 1) // _MOST_POINTS]
    x, y = shown.discovery_slope.to_numpy(float), shown.slope.to_numpy(float)
    is_nominal = shown.pval_nominal.to_numpy(float) < NOMINAL
    reach = max(np.abs(x).max(), np.abs(y).max())
    across = linear_axis(f"Slope in {row.discovery}", -reach, reach)
    caption = "Slopes were chosen for being large in discovery, so even real ones shrink."
    if len(shown) < len(tested):
        caption += f" {len(shown):,} of {len(tested):,} pairs are shown."
    if row.pi1 is None:
        caption += f" {row.replication} holds {HOLDINGS[row.replication_holds]}."
    return Chart(
        f"Slopes: {row.discovery} in {row.replication}",
        caption,
        across,
        linear_axis(f"Slope in {row.replication}", -reach, reach),
        [
            Layer("points", x[~is_nominal], y[~is_nominal], GREY, f"p ≥ {NOMINAL}"),
            Layer("points", x[is_nominal], y[is_nominal], COLOURS[0], f"p < {NOMINAL}"),
            diagonal(across.low, across.high),
            guide([across.low, across.high], [0, 0]),
        ],
    )


def _pvalues(row: Replication, pi1: float, tested: pd.DataFrame) -> Chart:
    across = linear_axis(f"p-value in {row.replication}", 0, 1)
    bars = histogram(tested.pval_nominal.to_numpy(float), across, _BINS)
    level = (1 - pi1) * len(tested) / _BINS
    return Chart(
        f"P-values: {row.discovery} in {row.replication}",
        f"Pairs without an effect lie evenly, under the line. The rest are π₁ = {pi1:.2f}.",
        across,
        count_axis("Pairs", bars.y.max()),
        [bars, guide([0, 1], [level, level])],
    )
