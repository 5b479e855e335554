"""Each model's error against its size, and against the number of samples that it learns from.

Every point is measured on the same held-out samples as the ranking.
"""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from plainqtl.charts.canvas import figure
from plainqtl.charts.chart import COLOURS
from plainqtl.errors import InputError
from plainqtl.evaluation.contest import Outcome, gene_errors, try_contestant
from plainqtl.evaluation.held_out import Prepared
from plainqtl.evaluation.records import CurvePoint
from plainqtl.models.contestants import Contestant
from plainqtl.models.validation import Split, geometric_mean
from plainqtl.runtime.log import log
from plainqtl.runtime.pool import Pool

SIZE, SAMPLES = "size", "samples"
_SHARES = (1 / 8, 1 / 4, 1 / 2)  # of the training samples


def by_size(contestants: Sequence[Contestant], split: Split, pool: Pool) -> Iterator[CurvePoint]:
    """Along the whole ladder, past the size at which cross-validation stops."""
    samples = split.training.residuals.shape[1]
    models = {own.name.partition("/")[0]: own.model for own in contestants if own.model.size}
    for name, model in models.items():
        for size in model.sizes(split.training):
            predictor = model.predictor(split.training.sized(size), pool)
            error = geometric_mean(gene_errors(predictor, split))
            log.info("%s with %d %s: error %.4f.", name, size, model.size, error)
            yield CurvePoint(name, SIZE, size, samples, error)


def by_samples(
    contestants: Sequence[Contestant], prepared: Prepared, seed: int, pool: Pool
) -> Iterator[CurvePoint]:
    """Each set of training samples holds the one before. Sizes are chosen anew in each."""
    order = np.random.default_rng([seed, 1]).permutation(np.flatnonzero(~prepared.held))
    for share in _SHARES:
        count = round(share * len(order))
        try:
            split = prepared.split(seed, training=order[:count])
        except InputError:
            log.info("%d samples are too few for a point on the curves.", count)
            continue
        log.info("Learning from %d samples.", count)
        for contestant in contestants:
            try:
                yield point_of(try_contestant(contestant, split, pool), count)
            except InputError as error:
                log.info("%s has no point at %d samples: %s", contestant.name, count, error)


def point_of(outcome: Outcome, samples: int) -> CurvePoint:
    score = outcome.score
    return CurvePoint(score.model, SAMPLES, score.size, samples, score.geometric_mean)


def draw_curves(points: Sequence[CurvePoint], path: Path) -> None:
    with figure(path, 12, 4.8) as canvas:
        left, right = canvas.subplots(1, 2)
        for axes, varied in ((left, SIZE), (right, SAMPLES)):
            lines: dict[str, list[tuple[int | None, float]]] = {}
            for point in points:
                if point.varied == varied:
                    lines.setdefault(point.model, []).append((getattr(point, varied), point.error))
            for index, (name, line) in enumerate(lines.items()):
                turn, colour = divmod(index, len(COLOURS))
                style = {"color": COLOURS[colour], "linestyle": ("-", "--", ":")[turn % 3]}
                axes.plot(*zip(*sorted(line), strict=True), marker=".", label=name, **style)
            axes.grid(color="0.9")
            if lines:
                axes.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize=8)
        left.set(xscale="symlog", xlabel="Factors or clusters", title="Against the model's size")
        right.set(xlabel="Training samples", title="Against the number of samples")
        left.xaxis.set_major_formatter("{x:g}")
        canvas.supylabel("Geometric mean of the genes' errors (1: the covariates alone)", size=9)
