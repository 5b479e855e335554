"""Lengthen MacKay's steps where they keep their direction.

Most variances creep one way for dozens of steps. Doubling such a variance's *stride*, the power to
which its step is raised, reaches the same likelihood in about a quarter of the steps.
"""

import numpy as np

LONGEST_STRIDE = 8
_MOST_FALL, _MOST_RISE = -2.0, 1.0  # of ln v, that a stride may bring a step to


class Strides:
    def __init__(self, longest: int) -> None:
        self._longest = longest
        self._strides: np.ndarray | float = 1.0
        self._last_change: np.ndarray | float = 0.0

    @property
    def usual(self) -> float:
        """How many plain steps the last one stood for."""
        return float(np.median(self._strides))

    def lengthened(self, before: np.ndarray, after: np.ndarray) -> np.ndarray:
        """From a plain step. A variance that is 0 stays so."""
        change = np.log(np.divide(after, before, out=np.ones_like(after), where=after > 0))
        doubled = np.minimum(2 * self._strides, self._longest)
        self._strides = np.where(change * self._last_change > 0, doubled, 1.0)
        self._last_change = change
        lowest, highest = np.minimum(change, _MOST_FALL), np.maximum(change, _MOST_RISE)
        return after * np.exp(np.clip(self._strides * change, lowest, highest) - change)
