"""Holding samples out of a gene's model, exactly.

Giving each held-out sample a covariate of its own turns Λ into Λ − K′K, with K = Λ_TT^(−½) Λ_T for
the set T of those samples. That is the precision of the other samples alone: nothing computed under
it depends on the expression in T. And Ky is what the others leave unexplained of that expression,
which is uncorrelated with all that they show.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

from plainqtl.errors import InputError
from plainqtl.fitting.fit import FitHeader
from plainqtl.runtime.allotment import require_memory
from plainqtl.runtime.lazy import once
from plainqtl.runtime.log import log
from plainqtl.scan.targets import Target

_NO_VARIANCE = 1e-9  # as where all samples of a covariate's category are held out
_BYTES_IN_THE_MAKING = 32  # for each pair of samples, over the number of folds
_FEWEST_LEFT = 5  # dimensions


def split_samples(header: FitHeader, folds: int) -> list[np.ndarray]:
    """Relatives stay together, as one's expression would tell of the other's."""
    donors = pd.factorize(np.array(header.donors))[0]
    count = len(donors)
    if folds and (header.dof - count / folds < _FEWEST_LEFT or donors.max() < folds - 1):
        raise InputError(f"{count} samples are too few for --folds {folds}. Give another number.")
    of_donor = sparse.csr_array((np.ones(count), (np.arange(count), donors)))
    links = abs(header.kinship.excess.matrix) + of_donor @ of_donor.T
    family = csgraph.connected_components(links, directed=False)[1]
    if folds and np.bincount(family).max() > count / 2:
        log.warning(
            "Most samples are of one family, which the folds must split: cv_r2 may be too high."
        )
        family = donors
    sizes = np.bincount(family)
    shuffled = np.random.default_rng(0).permutation(len(sizes))
    filled = np.zeros(folds, int)
    fold_of = np.zeros(len(sizes), int)
    for own in shuffled[np.argsort(-sizes[shuffled], kind="stable")] if folds else ():
        fold_of[own] = filled.argmin()
        filled[fold_of[own]] += sizes[own]
    return [np.flatnonzero(fold_of[family] == fold) for fold in np.flatnonzero(filled)]


class HeldOut:
    """Each fold's K, for the targets of one contig. Those with one precision share it."""

    def __init__(self, folds: list[np.ndarray], targets: Sequence[Target], threads: int) -> None:
        self._folds = folds
        self._made: dict[Any, list[np.ndarray]] = {}
        self._samples = samples = len(targets[0].residual)
        if folds:
            kept = threads + len({target.shared for target in targets if not len(target.extras)})
            needed = samples**2 * (4 * kept + threads * _BYTES_IN_THE_MAKING / len(folds))
            require_memory(needed, "Cross-validation", "give --folds 0")

    def of(self, target: Target) -> list[np.ndarray]:
        def make() -> list[np.ndarray]:
            return [self._known(target, fold) for fold in self._folds]

        return make() if len(target.extras) else once(self._made, target.shared, make)

    def _known(self, target: Target, fold: np.ndarray) -> np.ndarray:
        indicators = np.zeros((len(fold), self._samples))
        indicators[np.arange(len(fold)), fold] = 1
        rows = target.times(indicators)
        values, vectors = np.linalg.eigh(rows[:, fold])
        kept = values > _NO_VARIANCE * target.trace / target.dimensions
        return ((vectors[:, kept] / np.sqrt(values[kept])).T @ rows).astype(np.float32)
