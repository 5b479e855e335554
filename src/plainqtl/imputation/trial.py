"""Hide known values, and measure how well a method predicts them."""

from dataclasses import dataclass

import numpy as np

from plainqtl.imputation.panel import Method, Panel, standardise
from plainqtl.runtime.pool import Pool

EXACT = 1e-5  # an error that is only the rounding of a file
_FOLDS = 10  # one is hidden at a time
_MOST_FOLDS = 5
_ENOUGH_HIDDEN = 2000
_MOST_GENES = 1000  # that are scored; all genes still predict
_FEWEST_OBSERVED = 4
_PATIENCE = 2  # rungs in a row that are clearly worse than the best, before the climb ends
_CLEARLY = 1.002


@dataclass(frozen=True)
class Score:
    tuning: float
    error: float  # root mean squared, in standard deviations of each gene: about 1 for the mean


class Trial:
    """The same hidden values for every method. A small panel is tried on several folds."""

    def __init__(self, panel: Panel, seed: int) -> None:
        rng, observed = np.random.default_rng(seed), np.count_nonzero(~panel.missing, axis=1)
        eligible = np.flatnonzero(observed >= _FEWEST_OBSERVED)
        self._genes = np.sort(rng.permutation(eligible)[:_MOST_GENES])
        self._whole, self._truth = panel, panel.values[self._genes]
        # Each gene deals its observed values to the folds in turn, so none can lose them all.
        missing = panel.missing[self._genes]
        turns = (rng.random(missing.shape) + missing).argsort(axis=1).argsort(axis=1)
        folds = (turns + rng.integers(_FOLDS, size=(len(turns), 1))) % _FOLDS
        self._folds: list[tuple[Panel, np.ndarray]] = []
        self.hidden = 0
        for fold in range(_MOST_FOLDS):
            if self.hidden < _ENOUGH_HIDDEN and (hidden := (folds == fold) & ~missing).any():
                values = np.where(panel.missing, np.nan, panel.values)
                values[self._genes] = np.where(hidden, np.nan, values[self._genes])
                self._folds.append((standardise(values, panel.chromosomes, panel.basis), hidden))
                self.hidden += int(hidden.sum())

    def tune(self, method: Method, pool: Pool) -> Score:
        """Climb the method's ladder until its error has turned upwards."""
        ladder, genes = method.ladder(self._whole), self._genes
        climbs = [method.fills(panel, genes, ladder, pool) for panel, _ in self._folds]
        best, worse = Score(ladder[0], np.inf), 0
        for tuning, *filled in zip(ladder, *climbs, strict=True):
            squares = 0.0
            for rows, (panel, hidden) in zip(filled, self._folds, strict=True):
                errors = panel.centre[genes] + panel.scale[genes] * rows - self._truth
                squares += np.square(errors[hidden]).sum()
            error = float(np.sqrt(squares / self.hidden))
            if error < best.error:
                best = Score(tuning, error)
            worse = worse + 1 if error > _CLEARLY * best.error else 0
            if worse == _PATIENCE or error < EXACT:
                break
        return best
