"""The picture of `evaluate`: each model's errors across the genes, the best model on top."""

from pathlib import Path

from plainqtl.charts.canvas import figure
from plainqtl.charts.chart import COLOURS
from plainqtl.evaluation.records import ModelScore

_PANELS = {
    "q1": "First quartile (easy genes)",
    "median": "Median",
    "q3": "Third quartile (hard genes)",
    "geometric_mean": "Geometric mean",
}
_BLUE, _ORANGE = COLOURS[:2]


def draw_ranking(rows: list[ModelScore], genes: int, held_out: int, path: Path) -> None:
    """`rows` are those of models.parquet, in order.

    Genes differ far more than models do, so each summary has an axis of its own.
    """
    with figure(path, 11, 1.7 + 0.27 * len(rows)) as canvas:
        panels = canvas.subplots(1, len(_PANELS), sharey=True)
        for axes, (column, title) in zip(panels, _PANELS.items(), strict=True):
            errors = [getattr(row, column) for row in rows]
            colours = [_ORANGE if error == min(errors) else _BLUE for error in errors]
            axes.scatter(errors, range(len(rows)), c=colours, zorder=2)
            axes.set_title(title)
            axes.grid(color="0.9")
            axes.margins(x=0.1)
            axes.locator_params(axis="x", nbins=4)
            axes.ticklabel_format(axis="x", useOffset=False)
            axes.tick_params(axis="y", length=0)
        panels[0].set_yticks(range(len(rows)), [_label(row) for row in rows])
        panels[0].set_ylim(len(rows) - 0.5, -0.5)
        canvas.suptitle(
            f"Each of {genes:,} genes, predicted from the rest in {held_out} new samples"
        )
        canvas.supxlabel("Normalised squared error (1: the covariates alone; orange: the lowest)")


def _label(row: ModelScore) -> str:
    named = row.size is None or row.model.endswith(f"/{row.size}")
    return row.model if named else f"{row.model} ({row.size})"
