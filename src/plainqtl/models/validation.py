"""Blind prediction: hold samples out, predict each of their genes from the others, and score it."""

from dataclasses import dataclass

import numpy as np

from plainqtl.errors import InputError
from plainqtl.limits import FEWEST_DEGREES_OF_FREEDOM
from plainqtl.models.protocol import Training
from plainqtl.models.registry import Model
from plainqtl.runtime.log import log
from plainqtl.runtime.pool import Pool

FOLDS = 5
ENOUGH_HELD_OUT = 100  # samples; further folds would repeat the answer
FEWEST_DIMENSIONS = FEWEST_DEGREES_OF_FREEDOM + 2
_WORTHWHILE = 1e-3  # relative fall in the error
_PATIENCE = 2  # sizes in a row without one
_CALLING_SHARE = 4  # factors that are regressed out take at most one in so many dimensions
_UNSEEN = 1e-5  # singular value of the covariates' basis, among the training samples
_EXPLAINED = 1e-9
_LEAST_ERROR = 1e-12


@dataclass(frozen=True)
class Split:
    training: Training
    new: np.ndarray  # [genes, held-out samples], less what the covariates predict
    genes: np.ndarray  # [all genes] bool: those that vary among the training samples


def hold_out(values: np.ndarray, basis: np.ndarray, held: np.ndarray, seed: int) -> Split:
    """Fit the covariates on the samples that are not `held`, and take them out of all samples."""
    left, singular, right = np.linalg.svd(basis[:, ~held], full_matrices=False)
    seen = singular > _UNSEEN
    if np.sum(~held) - seen.sum() < FEWEST_DIMENSIONS:
        raise InputError(
            f"Holding out {held.sum()} of {len(held)} samples leaves too few to learn from, with "
            f"{len(basis) - 1} covariates. Use more samples or fewer covariates."
        )
    # A batch without a training sample has no known effect, but it does have the common mean.
    mean = values[:, ~held].mean(axis=1, keepdims=True)
    residuals = values[:, ~held] - mean
    new = values[:, held] - mean
    before = np.einsum("ij,ij->i", residuals, residuals)
    training_basis = right[seen]
    effects = residuals @ training_basis.T
    residuals -= effects @ training_basis
    new -= effects / singular[seen] @ (left[:, seen].T @ basis[:, held])
    after = np.einsum("ij,ij->i", residuals, residuals)
    rounding = _EXPLAINED * len(held) * mean[:, 0] ** 2  # all that a constant gene has
    genes = after > _EXPLAINED * (before + rounding)
    residuals = np.ascontiguousarray(residuals if genes.all() else residuals[genes])
    training = Training(residuals, training_basis, size=None, seed=seed)
    return Split(training, new=new[genes], genes=genes)


def squared_errors(new: np.ndarray, predicted: np.ndarray) -> np.ndarray:
    return np.square(new - predicted).sum(axis=1)


def normalised(errors: np.ndarray, baseline: np.ndarray) -> np.ndarray:
    """Squared errors as a share of the covariates' own; NaN for a gene where those make none."""
    return np.divide(errors, baseline, out=np.full(len(errors), np.nan), where=baseline > 0)


def geometric_mean(errors: np.ndarray) -> float:
    return float(np.exp(np.nanmean(np.log(np.maximum(errors, _LEAST_ERROR)))))


def choose_size(
    model: Model, training: Training, pool: Pool, for_calling: bool = False
) -> tuple[int, dict[int, float]]:
    """The size with the least cross-validated error, and the error of each size that was tried.

    Sizes are tried in rising order, until they stop paying.
    """
    genes, samples = training.residuals.shape
    fold = np.random.default_rng([training.seed, FOLDS]).permutation(samples) % FOLDS
    splits = []
    for index in range(FOLDS):
        held_out_so_far = np.sum(fold < index)
        if held_out_so_far >= ENOUGH_HELD_OUT:
            break
        splits.append(hold_out(training.residuals, training.basis, fold == index, training.seed))
    ladders = [model.sizes(split.training) for split in splits]
    sizes = min(ladders, key=max)  # the one that every split can afford
    if for_calling and model.fixed:
        sizes = [size for size in sizes if size * _CALLING_SHARE <= training.dimensions]
    errors: dict[int, float] = {}
    idle = 0
    for size in sizes:
        made = np.zeros(genes)
        baseline = np.zeros(genes)
        for split in splits:
            predicted = model.predictor(split.training.sized(size), pool).predict(split.new)
            made[split.genes] += squared_errors(split.new, predicted)
            baseline[split.genes] += np.square(split.new).sum(axis=1)
        best = min(errors.values(), default=np.inf)
        errors[size] = geometric_mean(normalised(made, baseline))
        log.info("  %s %d: cross-validated error %.4f.", model.size, size, errors[size])
        idle = 0 if errors[size] < (1 - _WORTHWHILE) * best else idle + 1
        if idle == _PATIENCE:
            break
    best_size = min(errors, key=lambda size: errors[size])
    return best_size, errors
