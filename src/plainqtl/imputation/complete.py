"""Choose a method and its tuning, and fill a matrix with it."""

from typing import Any, NamedTuple

import numpy as np

from plainqtl.imputation import conditional, fraa, fraa_clusters, knn, mean, misspa, misspalasso
from plainqtl.imputation.matrix import GappedMatrix, Method, standardise
from plainqtl.imputation.settings import JOINT, TUNED_BY, ImputeSettings
from plainqtl.imputation.trial import EXACT, Trial
from plainqtl.runtime.allotment import require_memory
from plainqtl.runtime.log import log
from plainqtl.runtime.pool import Pool
from plainqtl.stats.projection import is_constant

# A tie goes to the earlier one.
METHODS: dict[str, Method] = {
    "mean": mean,
    "conditional": conditional,
    "knn": knn,
    "fraa": fraa,
    "fraa-clusters": fraa_clusters,
    "misspa": misspa,
    "misspalasso": misspalasso,
}
_COPIES = 4  # of the matrix, held at once: the input, its scaled form, and the trial's two
_NOTABLY_WORSE = 1.01  # the ratio of two errors


class _Choice(NamedTuple):
    method: str
    tuning: float


def complete(
    values: np.ndarray,
    chromosomes: np.ndarray,
    settings: ImputeSettings,
    seed: int,
    pool: Pool,
    basis: np.ndarray | None = None,
) -> dict[str, Any]:
    """Fill the NaN of [genes, samples] `values` in place, and report how, in JSON types.

    A constant gene gets its one value and predicts nothing. A gene with no value stays as it is.
    `basis` spans the intercept and any known covariates.
    """
    require_memory(
        _COPIES * values.nbytes,
        f"Imputing {len(values):,} genes in {values.shape[1]:,} samples",
        "keep fewer genes or samples",
    )
    low = np.fmin.reduce(values, axis=1)
    high = np.fmax.reduce(values, axis=1)
    varies = ~np.isnan(low) & ~is_constant(np.column_stack([low, high]))
    np.copyto(values, low[:, None], where=np.isnan(values) & ~varies[:, None])
    left_out = chromosomes[varies] if settings.leave_out == "chromosome" else None
    matrix = standardise(values[varies], left_out, basis)
    report: dict[str, Any] = {"leave_out": settings.leave_out, "hidden_values": 0, "tried": []}
    genes = np.flatnonzero(matrix.missing.any(axis=1))
    if not len(genes):
        return _record("mean", 0) | report
    name: str = settings.method
    tuning = settings.tuning if name == "auto" or name in TUNED_BY else 0
    if tuning is None:
        name, tuning = _choose(matrix, name, seed, pool, report)
    log.info("Imputing with %s.", _describe(name, tuning))
    filled = next(METHODS[name].fills(matrix, genes, [tuning], pool))
    filled *= matrix.scale[genes]
    filled += matrix.centre[genes]
    rows = np.flatnonzero(varies)[genes]
    np.copyto(filled, values[rows], where=~matrix.missing[genes])
    values[rows] = filled
    _check_range(filled, low[rows], high[rows])
    return _record(name, tuning) | report


def _choose(
    matrix: GappedMatrix, asked: str, seed: int, pool: Pool, report: dict[str, Any]
) -> _Choice:
    """The method and tuning with the least error. The trial's results go into `report`."""
    trial = Trial(matrix, seed)
    if not trial.hidden:
        log.warning("Too few values are observed to hide some, so the simplest fit is used.")
        name = "mean" if asked == "auto" else asked
        return _Choice(name, METHODS[name].ladder(matrix)[0])
    pattern = "like the gaps" if trial.in_blocks else "at random"
    log.info(
        f"Hiding {trial.hidden:,} known values {pattern}, to measure the error in standard "
        "deviations."
    )
    names = _candidates(matrix) if asked == "auto" else ["mean", asked]
    scores = {}
    for name in names:
        score = trial.tune(METHODS[name], pool)
        scores[name] = score
        log.info("Error %.4f with %s.", score.error, _describe(name, score.tuning))
        report["tried"].append(_record(name, score.tuning) | {"error": score.error})
        if score.error < EXACT and asked == "auto":
            break
    best = min(scores, key=lambda name: scores[name].error) if asked == "auto" else asked
    if scores[best].error > _NOTABLY_WORSE * scores["mean"].error:
        log.warning("--method %s predicts the hidden values worse than each gene's mean.", best)
    report.update(hidden_values=trial.hidden, hidden=pattern, error=scores[best].error)
    return _Choice(best, scores[best].tuning)


def _candidates(matrix: GappedMatrix) -> list[str]:
    """The methods that `auto` tries: those that can leave out what they must, and are quick."""
    allowed = [name for name in METHODS if matrix.chromosomes is None or name not in JOINT]
    if slow := [name for name in allowed if not METHODS[name].is_quick(matrix)]:
        log.info("Not tried on a matrix of this size: %s.", ", ".join(slow))
    return [name for name in allowed if name not in slow]


def _check_range(filled: np.ndarray, low: np.ndarray, high: np.ndarray) -> None:
    """A fit with nearly as many parameters as a gene has values can land anywhere."""
    beyond = np.maximum(filled.max(axis=1) - high, low - filled.min(axis=1))
    if wild := np.count_nonzero(beyond > high - low):
        log.warning(
            "In %d genes, a filled value is further from the observed range than that range is "
            "wide. They may have too few observed values for this fit.",
            wild,
        )


def _record(name: str, tuning: float) -> dict[str, Any]:
    """A method and its tuning as the report gives them, under the name of the option."""
    record: dict[str, Any] = {"method": name}
    if name in TUNED_BY:
        record[TUNED_BY[name]] = tuning
    return record


def _describe(name: str, tuning: float) -> str:
    if name in TUNED_BY:
        return f"{name} ({TUNED_BY[name]} {tuning:g})"
    return "each gene's mean" if name == "mean" else name
