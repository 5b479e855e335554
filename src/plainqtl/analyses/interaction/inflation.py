"""κ for each term of the regression, which differ when the samples have relatives.

Between relatives, x has the excess correlation O of `stats.kinship`. So w = x∘z has O∘zz′, and z
is taken to have ρO, with ρ found from z itself: 1 if it is the same within each donor, and
negative if each donor was measured in both conditions.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from plainqtl.scan.targets import Target
from plainqtl.stats.kinship import Excess

_LEAST_SHARE = 0.01  # of the κ of unrelated samples


class Kappas(NamedTuple):
    unrelated: float  # as if there were no relatives, as in the null samples
    genotype: float
    variable: float
    interaction: float


class Inflation:
    """For the targets of one contig. `z` is standardised."""

    def __init__(self, targets: Sequence[Target], z: np.ndarray) -> None:
        of_x = targets[0].excess
        self._none = of_x.times_number(0)
        self._excesses: list[Excess] = []
        if of_x:
            likeness = of_x.form(z) / np.square(of_x.matrix.data).sum()  # ρ
            self._excesses = [of_x, of_x.times_number(min(likeness, 1)), of_x.scaled(z)]
        self._traces = {
            precision: [precision.trace_with(excess) for excess in self._excesses]
            for precision in {target.shared for target in targets}
        }

    def kappas(self, target: Target, known: np.ndarray) -> Kappas:
        """Under Λ − K′K, where K is `known`."""
        unrelated = target.kappa_given(known, self._none, 0.0)
        own = [
            target.kappa_given(known, excess, trace + sum(map(excess.form, target.extras)))
            for excess, trace in zip(self._excesses, self._traces[target.shared], strict=True)
        ]
        floored = [max(kappa, _LEAST_SHARE * unrelated) for kappa in own]
        return Kappas(unrelated, *floored or [unrelated] * 3)
