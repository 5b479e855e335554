"""Hide known values, and measure how well a method predicts them.

Where gaps gather in some samples, as with two platforms, a gap has far fewer genes to go on than a
value that is hidden at random, and other methods do best. There the trial hides the pattern of the
gaps itself, moved to other samples.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import numpy as np

from plainqtl.imputation.matrix import GappedMatrix, Method, standardise
from plainqtl.runtime.pool import Pool

EXACT = 1e-5  # an error that is only the rounding of a file
_FOLDS = 10  # one is hidden at a time
_MOST_FOLDS = 5
_ENOUGH_HIDDEN = 2000
_MOST_GENES = 1000  # that are scored; all genes still predict
_FEWEST_OBSERVED = 4
_GATHERED = 0.2  # the share of the other genes that a gap's sample lacks, beyond a value's sample
_FEWEST_GATHERED = 100  # gaps, for their pattern to give a trial enough to hide
_MOST_HIDDEN = 1 / 3  # of the known values: a larger pattern is moved only in part
_PATIENCE = 2  # rungs in a row that are clearly worse than the best, before the climb ends
_CLEARLY_WORSE = 1.002  # the ratio of two errors


@dataclass(frozen=True)
class Score:
    tuning: float
    error: float  # root mean squared, in standard deviations of each gene: about 1 for the mean


class _Fold(NamedTuple):
    matrix: GappedMatrix  # without the hidden values
    hidden: np.ndarray  # [scored genes, samples] bool


class Trial:
    """The same hidden values for every method. A small matrix is tried on several folds."""

    def __init__(self, matrix: GappedMatrix, seed: int) -> None:
        rng = np.random.default_rng(seed)
        observed = np.count_nonzero(~matrix.missing, axis=1)
        self.in_blocks = _gaps_gather(matrix.missing)
        has_gaps = matrix.missing.any(axis=1)
        eligible = np.flatnonzero(
            (observed >= _FEWEST_OBSERVED) & (has_gaps | (not self.in_blocks))
        )
        self._genes = np.sort(rng.permutation(eligible)[:_MOST_GENES])
        self._whole = matrix
        self._truth = matrix.values[self._genes]
        self._folds: list[_Fold] = []
        self.hidden = 0
        masks = _like_the_gaps if self.in_blocks else _at_random
        for hidden in islice(masks(matrix.missing, self._genes, rng), _MOST_FOLDS):
            if scored := int(hidden[self._genes].sum()):
                self._folds.append(self._hide(hidden))
                self.hidden += scored
            if self.hidden >= _ENOUGH_HIDDEN:
                break

    def _hide(self, hidden: np.ndarray) -> _Fold:
        """The matrix standardised anew, so that not even its means know the hidden values."""
        whole = self._whole
        values = np.where(whole.missing | hidden, np.nan, whole.values)
        return _Fold(standardise(values, whole.chromosomes, whole.basis), hidden[self._genes])

    def tune(self, method: Method, pool: Pool) -> Score:
        """Climb the method's ladder until its error has turned upwards."""
        ladder = method.ladder(self._whole)
        climbs = [method.fills(fold.matrix, self._genes, ladder, pool) for fold in self._folds]
        best = Score(ladder[0], np.inf)
        worse = 0
        for tuning, *filled in zip(ladder, *climbs, strict=True):
            error = self._error(filled)
            if error < best.error:
                best = Score(tuning, error)
            worse = worse + 1 if error > _CLEARLY_WORSE * best.error else 0
            if worse == _PATIENCE or error < EXACT:
                break
        return best

    def _error(self, filled: list[np.ndarray]) -> float:
        """The root mean squared error at the hidden values, from each fold's completed rows."""
        squares = 0.0
        for rows, fold in zip(filled, self._folds, strict=True):
            predicted = fold.matrix.centre[self._genes] + fold.matrix.scale[self._genes] * rows
            errors = predicted - self._truth
            squares += np.square(errors[fold.hidden]).sum()
        return float(np.sqrt(squares / self.hidden))


def _gaps_gather(missing: np.ndarray) -> bool:
    """Whether a gene's gaps lie in samples that lack many more genes than its values do."""
    genes = len(missing)
    lacking = missing.sum(axis=0)
    if genes == 1 or lacking.sum() < _FEWEST_GATHERED:
        return False
    beside_gaps = np.average(lacking - 1, weights=lacking)
    beside_values = np.average(lacking, weights=missing.any(axis=1).sum() - lacking)
    return bool(beside_gaps - beside_values > _GATHERED * (genes - 1))


def _like_the_gaps(
    missing: np.ndarray, scored: np.ndarray, rng: np.random.Generator
) -> Iterator[np.ndarray]:
    """Masks of what to hide. Genes that are not scored lose their values too, as in a real gap."""
    samples = missing.shape[1]
    most_moved = _MOST_HIDDEN * samples * missing[scored].size / max(1, missing[scored].sum())
    while True:
        hidden = missing[:, rng.permutation(samples)] & ~missing
        if most_moved < samples:
            hidden[:, rng.permutation(samples) >= most_moved] = False
        left = np.count_nonzero(~missing & ~hidden, axis=1)
        hidden[left < _FEWEST_OBSERVED - 1] = False
        yield hidden


def _at_random(
    missing: np.ndarray, scored: np.ndarray, rng: np.random.Generator
) -> Iterator[np.ndarray]:
    """Masks of what to hide: each a different tenth of the scored genes' values."""
    fold_of = _deal(missing[scored], rng)
    for fold in range(_FOLDS):
        hidden = np.zeros_like(missing)
        hidden[scored] = (fold_of == fold) & ~missing[scored]
        yield hidden


def _deal(missing: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Each value's fold. A gene deals its observed values in turn, so no fold can take them all."""
    lots = rng.random(missing.shape) + missing  # the gaps come last
    turns = lots.argsort(axis=1).argsort(axis=1)
    first_fold = rng.integers(_FOLDS, size=(len(turns), 1))
    return (turns + first_fold) % _FOLDS
