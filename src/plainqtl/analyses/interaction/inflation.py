"""κ for each term of the regression, which differ when the samples have relatives.

Between relatives, x has the excess correlation O of `stats.kinship`, and R = I + O. z is taken to
have ρO, with ρ found from z itself: 1 if it is the same within each donor, and negative if each
donor was measured in both conditions.

w = x∘z has the covariance R∘zz′. That would leave κ to the few families with an extreme z, so z is
first *levelled*: each family gets the mean square of all families of its size.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from plainqtl.analyses.interaction.families import SignSets, families
from plainqtl.scan.targets import Target
from plainqtl.stats.kinship import Excess

_LEAST_SHARE = 0.01  # of the κ of unrelated samples
_LEAST_SQUARE = 1e-12  # of z, in a family that is not simply at the mean


class Kappas(NamedTuple):
    genotype: float
    variable: float
    interaction: float
    null_gain: float  # for the null samples' variance, which is theirs under D


class Inflation:
    """For the targets of one contig. `z` is standardised."""

    def __init__(self, targets: Sequence[Target], z: np.ndarray, sets: SignSets) -> None:
        of_x = targets[0].excess
        self._none = of_x.times_number(0)
        self._excesses: list[tuple[Excess, Excess]] = []  # in u′Ru, and in tr ΛR
        if of_x:
            likeness = of_x.form(z) / np.square(of_x.matrix.data).sum()  # ρ
            of_z = of_x.times_number(min(likeness, 1))
            of_w = _of_product(of_x, _levelled(z, of_x))
            self._excesses = [(own, own) for own in (of_x, of_z, of_w, _of_product(of_x, z))]
            # The null samples keep the correlation within a set, but are tested under D.
            in_null = _of_product(sets.excess, z)
            self._excesses.append((in_null, _of_product(self._none, z)))
        self._traces = {
            precision: [precision.trace_with(excess) for _, excess in self._excesses]
            for precision in {target.shared for target in targets}
        }

    def kappas(self, target: Target, known: np.ndarray) -> Kappas:
        """Under Λ − K′K, where K is `known`."""
        unrelated = target.kappa_given(known, self._none, 0.0)
        if not self._excesses:
            return Kappas(unrelated, unrelated, unrelated, 1.0)
        own = []
        for (excess, traced), trace in zip(
            self._excesses, self._traces[target.shared], strict=True
        ):
            trace += sum(map(traced.form, target.extras))
            own.append(max(target.kappa_given(known, excess, trace), _LEAST_SHARE * unrelated))
        # The last two are the statistic's variance over random genotypes, and a null sample's.
        genotype, variable, interaction, in_data, in_null = own
        return Kappas(genotype, variable, interaction, in_data / in_null)


def _of_product(of_x: Excess, z: np.ndarray) -> Excess:
    """R∘zz′ − I."""
    return Excess(sparse.csr_array(of_x.scaled(z).matrix + sparse.diags_array(z**2 - 1)))


def _levelled(z: np.ndarray, of_x: Excess) -> np.ndarray:
    family = families(of_x)
    size = np.bincount(family)[family]
    own = np.bincount(family, z**2)[family] / size
    usual = np.bincount(size, z**2)[size] / np.bincount(size)[size]
    shape = np.where(own > _LEAST_SQUARE, z / np.sqrt(np.maximum(own, _LEAST_SQUARE)), 1)
    return shape * np.sqrt(usual)
