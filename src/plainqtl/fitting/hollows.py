"""Find the *hollow* directions between samples, in which no gene varies, and tell their causes.

Samples that are alike leave their differences hollow. A sample with little noise is itself such a
direction. Any other was regressed out of the expression before we got it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import linalg
from scipy.sparse.csgraph import connected_components

from plainqtl.models.grams import sample_gram
from plainqtl.models.protocol import Training
from plainqtl.runtime.pool import Pool
from plainqtl.stats.spectrum import count_fallen

_ALIKE = (0.6, 0.95)  # the least and the most that is asked of two samples' correlation
_CHANCE_DEVIATIONS = 5.5
_DEEP = 0.15  # of the least variance that is not hollow
_LITTLE_LEFT = 0.02  # of the usual sample's squared length
_MOSTLY = 0.7
_MOST_FLAT = 0.1  # of the dimensions: more are a batch with less noise, which is worth keeping
_INDEPENDENT = 1e-6  # a singular value


@dataclass(frozen=True)
class Hollows:
    """Samples are given by their numbers, and directions as rows with a value for each sample."""

    removed: np.ndarray  # the directions that an earlier adjustment took out
    duplicates: list[list[int]] = field(default_factory=list)  # nearly equal, but not one donor's
    flat: list[int] = field(default_factory=list)  # samples with next to no variance of their own

    def __bool__(self) -> bool:
        return bool(len(self.removed) or self.duplicates or self.flat)


@dataclass(frozen=True)
class _Spectrum:
    variances: np.ndarray  # falling
    axes: np.ndarray  # [variances, samples]
    hollow: int  # how many of the last are

    @classmethod
    def of(cls, variances: np.ndarray, axes: np.ndarray, genes: int) -> "_Spectrum":
        return cls(variances, axes, count_fallen(variances, genes))

    @property
    def full(self) -> int:
        return len(self.variances) - self.hollow

    @property
    def deep(self) -> float:
        """The variance below which next to none is left."""
        return float(_DEEP * self.variances[self.full - 1])

    def is_deep(self, direction: np.ndarray) -> bool:
        squares = np.square(self.axes @ direction)
        return bool(squares @ self.variances < self.deep * squares.sum())

    def without(self, directions: np.ndarray, genes: int) -> "_Spectrum":
        rest = linalg.null_space(directions @ self.axes.T, _INDEPENDENT)
        variances, turn = np.linalg.eigh(rest.T * self.variances @ rest)
        return _Spectrum.of(variances[::-1], (rest @ turn).T[::-1] @ self.axes, genes)


def may_have_hollows(training: Training, pool: Pool) -> bool:
    """By the spectrum alone, in float32: a fifth of the time and memory that the axes take."""
    rows = training.residuals
    gram = sample_gram(rows, np.ones(len(rows)), np.float32, pool)
    rising = linalg.eigvalsh(gram.T, lower=False, overwrite_a=True, check_finite=False)
    beyond_covariates = rising[len(training.basis) :].astype(float)
    return count_fallen(beyond_covariates, len(rows)) > 0


def find_hollows(training: Training, donors: Sequence[str]) -> Hollows:
    """There must be no fewer genes than dimensions."""
    genes, samples = training.residuals.shape
    nothing = np.empty((0, samples))
    spectrum = _Spectrum.of(training.spectrum, training.axes, genes)
    if not spectrum.hollow:
        return Hollows(nothing)

    # Samples that are alike have little variance in their differences, which is no adjustment.
    families = _alike_samples(spectrum)
    duplicates = [
        copies
        for family in families
        for copies in _copies(family, spectrum)
        if len({donors[sample] for sample in copies}) > 1
    ]
    if families:
        spectrum = spectrum.without(differences(families, samples), genes)

    spectrum = _sparing_precise_samples(spectrum)
    quiet = _quiet_samples(spectrum)
    is_a_quiet_batch = len(quiet) >= max(
        _MOSTLY * spectrum.hollow, _MOST_FLAT * len(spectrum.variances)
    )
    if is_a_quiet_batch:
        return Hollows(nothing, duplicates)
    if len(quiet) == spectrum.hollow:  # a few flat samples explain all of it
        return Hollows(nothing, duplicates, flat=quiet)
    return Hollows(spectrum.axes[spectrum.full :], duplicates)


def indicators(chosen: Sequence[int], samples: int) -> np.ndarray:
    """A row for each chosen sample, which is 1 there and 0 elsewhere."""
    return np.equal.outer(chosen, np.arange(samples)).astype(float)


def differences(sets: list[list[int]], samples: int) -> np.ndarray:
    """Rows that span the differences between the samples within each set."""
    firsts = [members[0] for members in sets for _ in members[1:]]
    others = [other for members in sets for other in members[1:]]
    return indicators(others, samples) - indicators(firsts, samples)


def _alike_samples(spectrum: _Spectrum) -> list[list[int]]:
    """Sets of samples that differ mainly in hollow directions: relatives, repeats or copies."""
    places = spectrum.axes[: spectrum.full].T
    squares = np.square(places).sum(axis=1)
    present = np.flatnonzero(squares > _LITTLE_LEFT * np.median(squares))
    units = places[present] / np.sqrt(squares[present, None])
    deviation = np.sqrt(spectrum.hollow / spectrum.full / len(spectrum.variances))
    alike = units @ units.T > np.clip(_CHANCE_DEVIATIONS * deviation, *_ALIKE)
    labels = connected_components(alike, directed=False)[1]
    shared = np.flatnonzero(np.bincount(labels) > 1)
    return [present[labels == label].tolist() for label in shared]


def _copies(family: list[int], spectrum: _Spectrum) -> list[list[int]]:
    """The family, split into sets whose members hardly differ."""
    samples = spectrum.axes.shape[1]
    sets: list[list[int]] = []
    for sample in family:
        for members in sets:
            if spectrum.is_deep(differences([[members[0], sample]], samples)[0]):
                members.append(sample)
                break
        else:
            sets.append([sample])
    return sets


def _quiet_samples(spectrum: _Spectrum) -> list[int]:
    """Those that lie mostly in the hollow directions, of which each sample has some by chance."""
    whole = np.square(spectrum.axes).sum(axis=0)
    hollow = np.square(spectrum.axes[spectrum.full :]).sum(axis=0)
    chance = spectrum.hollow / len(spectrum.variances)
    return np.flatnonzero((hollow > whole * (1 + chance) / 2) & (whole > _INDEPENDENT)).tolist()


def _sparing_precise_samples(spectrum: _Spectrum) -> _Spectrum:
    """Where samples with less noise explain the shallow hollows, only the deep ones count."""
    samples = spectrum.axes.shape[1]
    precise = sum(
        not spectrum.is_deep(row) for row in indicators(_quiet_samples(spectrum), samples)
    )
    deep = int(np.count_nonzero(spectrum.variances < spectrum.deep))
    if precise < _MOSTLY * (spectrum.hollow - deep):
        return spectrum
    return replace(spectrum, hollow=deep)
