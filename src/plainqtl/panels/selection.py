"""Choose a panel, and judge it by cross-validation. Each fold chooses a panel of its own."""

import math
from dataclasses import dataclass

import numpy as np

from plainqtl.panels.folds import FOLDS, Fold, pooled
from plainqtl.panels.methods import Delta, Method
from plainqtl.panels.training import Imputer, Rules, Training, first_largest
from plainqtl.runtime.log import progress
from plainqtl.runtime.pool import Pool

RANDOM_PANELS = 20
_EVERY_SIZE_UP_TO = 100
_GROWTH = 1.1  # from one larger size that is judged to the next


@dataclass(frozen=True)
class Curves:
    """The errors of the first so many genes."""

    sizes: list[int]
    chosen: np.ndarray
    random: np.ndarray
    by_variance: np.ndarray


@dataclass(frozen=True)
class Selection:
    panel: np.ndarray  # best first
    delta: Delta
    training: Training
    imputer: Imputer
    curves: Curves
    expected_errors: np.ndarray  # [genes]


@dataclass(frozen=True)
class _Trial:
    """What one fold gives before δ is known."""

    rankings: list[np.ndarray]  # for each δ
    sums: np.ndarray  # [deltas, 2] at the full size
    baselines: np.ndarray  # [1 + RANDOM_PANELS, sizes, 2], the panel of high variance first


def select(values: np.ndarray, method: Method, rules: Rules, seed: int, pool: Pool) -> Selection:
    """Folds are made anew for the second round: together they would hold the data five times."""
    sizes = judged_sizes(rules.size)
    draws = np.random.default_rng(seed).random((RANDOM_PANELS, len(values)))
    random_panels = [rules.ranking(draw) for draw in draws]

    def try_out(number: int) -> _Trial:
        fold = Fold(values, number)
        rankings = list(method.rank(fold.training, rules, method.deltas))
        sums = [
            fold.sums(ranking, method.imputer(fold.training, ranking, delta))
            for ranking, delta in zip(rankings, method.deltas, strict=True)
        ]
        others = [rules.ranking(fold.training.deviation), *random_panels]
        baselines = [fold.ridge_sums(ranking, sizes) for ranking in others]
        return _Trial(rankings, np.array(sums), np.array(baselines))

    trials = []
    with progress(FOLDS, "folds") as bar:
        for trial in pool.map(try_out, range(FOLDS)):
            trials.append(trial)
            bar.update()
    best = int(first_largest(-pooled([trial.sums for trial in trials])))
    delta = method.deltas[best]
    training = Training(values)
    (panel,) = method.rank(training, rules, [delta])

    def judge(number: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        fold = Fold(values, number)
        starts = [trials[number].rankings[best][:size] for size in sizes]
        curve = [fold.sums(own, method.imputer(fold.training, own, delta)) for own in starts]
        refit = method.imputer(fold.training, panel, delta)
        return np.array(curve), fold.sums(panel, refit), fold.gene_squares(panel, refit)

    curves, refits, squares = zip(*pool.map(judge, range(FOLDS)), strict=True)
    errors = pooled(curves)
    # The final panel was chosen with the held-out samples too, which flatters its refits.
    flattery = errors[-1] / max(float(pooled(refits)), np.finfo(float).tiny)
    expected = np.sqrt(flattery * np.sum(squares, axis=0) / values.shape[1])
    expected[panel] = 0
    baselines = pooled([trial.baselines for trial in trials])
    return Selection(
        panel=panel,
        delta=delta,
        training=training,
        imputer=method.imputer(training, panel, delta),
        curves=Curves(sizes, errors, baselines[1:].mean(axis=0), baselines[0]),
        expected_errors=expected,
    )


def judged_sizes(largest: int) -> list[int]:
    """To judge every size would take time in proportion to the cube of the largest."""
    sizes = list(range(1, min(largest, _EVERY_SIZE_UP_TO) + 1))
    while sizes[-1] < largest:
        sizes.append(min(largest, math.floor(sizes[-1] * _GROWTH)))
    return sizes


def memory_needed(genes: int, samples: int, size: int, threads: int) -> float:
    """In bytes."""
    folds_at_once = min(threads, FOLDS)
    in_a_fold = 4 * genes * samples + 8 * samples**2 + 16 * size * samples + 3 * size * genes
    return 8.0 * (3 * genes * samples + folds_at_once * in_a_fold)
