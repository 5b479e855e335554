"""The genes as they are tested against one chromosome, whose own genes then predict nothing.

A gene's Λ leaves out that chromosome, and all that it leaves out in cis. So there is one for each
cluster and each *pair* of chromosomes. Those are too many to meet every variant, or to hold. But
leaving out fewer genes can only lower a precision, so with Λ₀ that of the gene's cluster without
the variants' chromosome alone,

    r² = (x′u)² / (x′Λx · y′u)  ≤  (x′u)² / (x′Λ₀x · y′u)

The scan screens by that bound, and comes back to Λ for the pairs that pass.
"""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from plainqtl.analyses.trans.shelf import Shelf
from plainqtl.fitting.fit import Fit
from plainqtl.products.operands import Vectors
from plainqtl.products.precision import Form
from plainqtl.runtime.pool import Pool
from plainqtl.scan.builders import target_builder
from plainqtl.scan.targets import Target

_UNEVENNESS = 0.8  # how far one variant's bound may be tighter than another's


class Cluster(NamedTuple):
    columns: np.ndarray
    units: Vectors  # u / √(y′u)
    bound: Form  # x′Λ₀x


class Adjustment:
    """A *column* is a place in `genes`. `chromosome` is a code, or None to leave out no more."""

    def __init__(
        self, fit: Fit, genes: np.ndarray, chromosome: int | None, scratch: Path, pool: Pool
    ) -> None:
        self._genes = genes
        codes = fit.genes.chromosome_codes[genes]
        by_chromosome = fit.design.leave_out.whole_chromosomes and not fit.settings.fixed
        self._set_of = codes if by_chromosome else np.zeros_like(codes)  # built together
        self._shelf = Shelf(fit, len(np.unique(self._set_of)), scratch)
        self.chromosome = chromosome
        self.kappa = np.ones(len(genes))
        self.tightness = np.ones(len(genes))  # the least share of its bound that an r² should have
        self.clusters: list[Cluster] = []

        columns = np.flatnonzero(codes != chromosome)
        blind = _without(fit, chromosome)
        cluster_of = _cluster_of(fit)[genes]
        _, firsts = np.unique(cluster_of[columns], return_index=True)
        examples = _under_bounds(blind, genes[columns[firsts]], pool)
        self._builder = target_builder(blind, pool)
        units, traces = self._adjust(columns, len(fit.samples))
        for example, first in zip(examples, firsts, strict=True):
            members = columns[cluster_of[columns] == cluster_of[columns[first]]]
            if fit.confounders.covariance is not None:
                trace = example.trace - np.square(example.extras).sum()
                self.tightness[members] = _UNEVENNESS * trace / traces[members]
            self.clusters.append(Cluster(members, Vectors(units[members]), example.shared.form()))

    def _adjust(self, columns: np.ndarray, samples: int) -> tuple[np.ndarray, np.ndarray]:
        """Each column's u / √(y′u), and its tr Λ."""
        units = np.empty((len(self._genes), samples), np.float32)
        traces = np.ones(len(self._genes))
        for number, own in self._in_sets(columns):
            targets = self._build(own)
            for column, target in targets.items():
                units[column] = target.adjusted / np.sqrt(target.total)
                traces[column] = target.trace
                self.kappa[column] = target.kappa
            self._shelf.put(number, targets)
        return units, traces

    def targets(self, columns: np.ndarray) -> Iterator[dict[int, Target]]:
        """By column, for as many at a time as can be held."""
        for number, own in self._in_sets(columns):
            targets = self._shelf.get(number) or self._build(own)
            yield {column: targets[column] for column in own}

    def _in_sets(self, columns: np.ndarray) -> Iterator[tuple[int, list[int]]]:
        for number in np.unique(self._set_of[columns]):
            yield number, columns[self._set_of[columns] == number].tolist()

    def _build(self, columns: list[int]) -> dict[int, Target]:
        return dict(zip(columns, self._builder.build(self._genes[columns]), strict=True))


def _cluster_of(fit: Fit) -> np.ndarray:
    covariance = fit.confounders.covariance
    return np.zeros(len(fit.genes), int) if covariance is None else covariance.tested_under


def _without(fit: Fit, chromosome: int | None) -> Fit:
    """The fit in which the genes of that chromosome have no weight as predictors."""
    covariance = fit.confounders.covariance
    if covariance is None or chromosome is None:
        return fit
    weight = np.where(fit.genes.chromosome_codes == chromosome, 0, covariance.weight)
    confounders = replace(fit.confounders, covariance=replace(covariance, weight=weight))
    return _sharing_residuals(replace(fit, confounders=confounders), fit)


def _under_bounds(fit: Fit, genes: np.ndarray, pool: Pool) -> list[Target]:
    """Targets whose `shared` precision is Λ₀, as it is where only single genes are left out."""
    design = replace(fit.design, settings=replace(fit.settings, leave_out="gene"))
    return target_builder(_sharing_residuals(replace(fit, design=design), fit), pool).build(genes)


def _sharing_residuals(other: Fit, fit: Fit) -> Fit:
    """Fills in two cached properties that are the same in both, and as large as the data."""
    vars(other).update(basis=fit.basis, residuals=fit.residuals)
    return other
