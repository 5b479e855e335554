"""Split a cohort for the benchmark, so that nothing about a held-out value reaches the training."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from plainqtl.errors import InputError, some
from plainqtl.evaluation.settings import EvaluationSettings
from plainqtl.fitting.cohort import Cohort
from plainqtl.models.clustering import SMALLEST_CLUSTER
from plainqtl.models.validation import Split, hold_out
from plainqtl.runtime.log import log
from plainqtl.stats.projection import covariate_basis, is_constant
from plainqtl.stats.transforms import rank_normal

_FEWEST_HELD_OUT = 2


def choose_held_out(samples: int, share: float, seed: int) -> np.ndarray:
    count = max(_FEWEST_HELD_OUT, round(share * samples))
    return np.random.default_rng(seed).permutation(samples) < count


@dataclass(frozen=True)
class Prepared:
    """Transformed and scaled as the training samples say."""

    values: np.ndarray
    ids: np.ndarray
    basis: np.ndarray
    held: np.ndarray

    def split(self, seed: int, training: np.ndarray) -> Split:
        """With only these of the training samples."""
        used = self.held.copy()
        used[training] = True
        return hold_out(self.values[:, used], self.basis[:, used], self.held[used], seed)


def prepare(cohort: Cohort, path: Path, held: np.ndarray, asked: EvaluationSettings) -> Prepared:
    """The cohort's values are transformed in place."""
    values, ids = cohort.expression.values, cohort.expression.genes.phenotype_id.to_numpy()
    if (gaps := np.isnan(values).any(axis=1)).any():
        cause = f"{gaps.sum():,} genes have missing or infinite values"
        if asked.missing == "error":
            raise InputError(
                f"{path}: {cause}: {some(ids[gaps])}. Give --missing drop to leave these genes out."
            )
        log.warning("%s and are left out: %s.", cause, some(ids[gaps]))
        values, ids = values[~gaps], ids[~gaps]
    if asked.transform == "rank-normal":
        _rank_normal_as_trained(values, held)
    values[is_constant(values[:, ~held])] = 0
    sd = values[:, ~held].std(axis=1, keepdims=True)
    values /= np.where(sd > 0, sd, 1)
    return Prepared(values, ids, covariate_basis(cohort.covariates.values)[0], held)


def whole_split(prepared: Prepared, path: Path, seed: int) -> tuple[Split, np.ndarray]:
    """The split with all training samples, and the ids of its genes."""
    ids = prepared.ids
    split = hold_out(prepared.values, prepared.basis, prepared.held, seed)
    if not split.genes.all():
        log.warning(
            "%d genes are constant, or explained by the covariates, in the training samples and "
            "are left out: %s.", np.sum(~split.genes), some(ids[~split.genes]),
        )  # fmt: skip
    if len(split.new) < SMALLEST_CLUSTER:
        raise InputError(
            f"{path} has {len(split.new)} genes that are complete and vary. Predicting genes from "
            f"each other needs at least {SMALLEST_CLUSTER}."
        )
    return split, ids[split.genes]


def _rank_normal_as_trained(values: np.ndarray, held: np.ndarray) -> None:
    """Rank the training values alone. A held-out value is interpolated between its neighbours."""
    for row, scores in zip(values, rank_normal(values[:, ~held]), strict=True):
        known, first = np.unique(row[~held], return_index=True)
        row[held], row[~held] = np.interp(row[held], known, scores[first]), scores
