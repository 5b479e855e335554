"""`sr`: rank genes by a row-sparse regression of all genes on all candidates (Donner et al. 2012).

    minimise ½‖Z − W′Z‖² + λ Σ_r m_r        m_r = max_j |w_rj|

A gene is *active* if its row of W is not zero, and only those rows are stored. Included genes have
no penalty. λ falls until enough genes are active. An inactive gene j belongs there as long as its
*pull*, g_j = ‖(Z − W′Z) z_j‖₁, is at most λ.
"""

import numpy as np

from plainqtl.errors import InputError
from plainqtl.panels.training import Rules, Training, largest_first
from plainqtl.runtime.pool import spans

_SETTLED = 1e-4  # no weight moves further in a sweep
_MOST_SWEEPS = 20_000
_ADMITTED_AT_ONCE = 10
_MARGIN = 1.001
_FALL = 0.9
_MOST_FALLS = 100
_PULLS_AT_ONCE = 64


class Regression:
    def __init__(self, training: Training, rules: Rules) -> None:
        self._z = training.z
        self._samples = training.samples
        self._candidates = rules.candidates
        self._free = len(rules.included)  # the first rows
        self.active = rules.included
        self._correlations = self._correlations_of(self.active)  # C
        self.weights = np.linalg.lstsq(self._z[self.active].T, self._z.T, rcond=1e-8)[0]

    def _correlations_of(self, genes: np.ndarray) -> np.ndarray:
        return self._z[genes] @ self._z.T / self._samples

    def solve(self, penalty: float) -> None:
        """From the weights at hand."""
        while True:
            self._settle(penalty)
            admitted, _ = self.strongest_pulls(above=_MARGIN * penalty)
            if not len(admitted):
                return
            self.active = np.concatenate([self.active, admitted])
            self._correlations = np.vstack([self._correlations, self._correlations_of(admitted)])
            self.weights = np.vstack([self.weights, np.zeros((len(admitted), len(self._z)))])

    def _settle(self, penalty: float) -> None:
        among = np.ascontiguousarray(self._correlations[:, self.active])
        counts = np.arange(1, len(self._z) + 1)
        for _ in range(_MOST_SWEEPS):
            moved = 0.0
            for row, weights in enumerate(self.weights):
                best = weights + self._correlations[row] - among[row] @ self.weights
                if row >= self._free:
                    totals = np.cumsum(np.sort(np.abs(best))[::-1])
                    limit = max(0, ((totals - penalty / self._samples) / counts).max())
                    np.clip(best, -limit, limit, out=best)
                moved = max(moved, np.abs(best - weights).max())
                weights[:] = best
            if moved < _SETTLED:
                break
        else:
            raise _refusal("its regression does not settle")
        kept = self.weights.any(axis=1)
        kept[: self._free] = True
        self.active = self.active[kept]
        self._correlations = self._correlations[kept]
        self.weights = self.weights[kept]

    def residuals(self) -> np.ndarray:
        return self._z - self.weights.T @ self._z[self.active]

    def strongest_pulls(self, above: float) -> tuple[np.ndarray, np.ndarray]:
        """A few inactive candidates, and their pulls, which are the largest above that value.

        ‖v‖₁ ≤ √P‖v‖₂, which is cheap to know for all genes, and rules most of them out.
        """
        residuals = self.residuals()
        genes = np.setdiff1d(np.flatnonzero(self._candidates), self.active)
        rows = self._z[genes]
        squares = np.einsum("ij,ij->i", rows @ (residuals.T @ residuals), rows)
        bounds = np.sqrt(len(self._z) * np.maximum(squares, 0))
        order = np.argsort(-bounds)
        pulls = np.zeros(len(genes))
        for part in spans(len(genes), _PULLS_AT_ONCE):
            to_beat = max(above, np.sort(pulls)[-_ADMITTED_AT_ONCE:][0])
            if bounds[order[part.start]] * _MARGIN < to_beat:
                break
            pulls[order[part]] = np.abs(rows[order[part]] @ residuals.T).sum(axis=1)
        best = largest_first(pulls)[:_ADMITTED_AT_ONCE]
        best = best[pulls[best] > above]
        return genes[best], pulls[best]


def rank(training: Training, rules: Rules) -> np.ndarray:
    if len(rules.included) == rules.size:
        return rules.included
    regression = Regression(training, rules)
    penalty = regression.strongest_pulls(above=0)[1].max(initial=0)
    for _ in range(_MOST_FALLS):
        penalty *= _FALL
        regression.solve(penalty)
        if len(regression.active) >= rules.size:
            largest = np.zeros(len(training.z))
            largest[regression.active] = np.abs(regression.weights).max(axis=1)
            return rules.ranking(largest)
    raise _refusal(f"its regression needs only {len(regression.active)} genes")


def _refusal(cause: str) -> InputError:
    return InputError(
        f"--method sr cannot fill the panel: {cause}. Give a smaller --size, or --method rge."
    )
