"""Test whether two conditions' networks differ, as a whole and edge by edge, by permutation.

Plain residuals cannot be swapped: each condition's covariates leave their own mark on them. So each
group of donors is turned into *rows*, coordinates in the complement of its covariates, which are
independent. A donor of both conditions gives a pair of rows, which is only ever swapped whole.
"""

from dataclasses import dataclass

import numpy as np

from plainqtl.networks.conditions import Condition, unit_scales
from plainqtl.runtime.pool import Pool, spans
from plainqtl.stats.fused_ridge import partial_correlations, ridge_precision_of_rows
from plainqtl.stats.projection import covariate_basis

PERMUTATIONS = 999
LEVEL = 0.05
FEWEST_ROWS = 10
_PER_TASK = 37
_AS_LARGE = 1 - 1e-9


@dataclass(frozen=True)
class Rows:
    """[rows, genes] of each condition. The first so many of both are `paired`."""

    first: np.ndarray
    second: np.ndarray
    paired: int

    @classmethod
    def of(cls, first: Condition, second: Condition) -> "Rows":
        first_paired = np.isin(first.donors, second.donors)
        second_paired = np.isin(second.donors, first.donors)
        both = np.vstack([first.covariates[:, first_paired], second.covariates[:, second_paired]])
        complement = _complement(both)
        rows = []
        for own, paired in ((first, first_paired), (second, second_paired)):
            alone = _complement(own.covariates[:, ~paired]) @ own.values[:, ~paired].T
            rows.append(_scaled(np.vstack([complement @ own.values[:, paired].T, alone])))
        return cls(rows[0], rows[1], len(complement))

    def permuted(self, random: np.random.Generator) -> "Rows":
        paired = self.paired
        swapped = random.random((paired, 1)) < 0.5
        first = np.where(swapped, self.second[:paired], self.first[:paired])
        second = np.where(swapped, self.first[:paired], self.second[:paired])
        alone = random.permutation(np.vstack([self.first[paired:], self.second[paired:]]))
        for_first, for_second = np.split(alone, [len(self.first) - paired])
        return Rows(
            _scaled(np.vstack([first, for_first])), _scaled(np.vstack([second, for_second])), paired
        )

    def differences(self, ridge: float) -> np.ndarray:
        """[pairs of genes] the first's partial correlation less the second's, each fitted alone."""
        first, second = (
            partial_correlations(ridge_precision_of_rows(rows, ridge / len(rows)))
            for rows in (self.first, self.second)
        )
        return first - second


def _complement(covariates: np.ndarray) -> np.ndarray:
    """Orthonormal rows that span what the covariates and an intercept leave of these donors."""
    if not covariates.shape[1]:
        return np.empty((0, 0))
    basis = covariate_basis(covariates)[0]
    return np.linalg.qr(basis.T, "complete")[0].T[len(basis) :]


def _scaled(rows: np.ndarray) -> np.ndarray:
    return rows * unit_scales(rows.T, max(1, len(rows))).T


@dataclass(frozen=True)
class Comparison:
    first: str
    second: str
    shared_donors: int
    differences: np.ndarray  # [pairs of genes]
    pvalues: np.ndarray  # family-wise, over those pairs
    pvalue: float  # of the whole


def compare(first: Condition, second: Condition, ridge: float, seed: int, pool: Pool) -> Comparison:
    """All is NaN if the covariates leave too few rows."""
    rows = Rows.of(first, second)
    names = first.name, second.name, len(set(first.donors) & set(second.donors))
    if min(len(rows.first), len(rows.second)) < FEWEST_ROWS:
        genes = len(first.values)
        unknown = np.full(genes * (genes - 1) // 2, np.nan)
        return Comparison(*names, unknown, unknown, np.nan)

    def under_null(part: slice) -> list[tuple[float, float]]:
        random = np.random.default_rng([seed, part.start])
        drawn = (rows.permuted(random).differences(ridge) for _ in range(part.start, part.stop))
        return [(own @ own, np.abs(own).max()) for own in drawn]

    observed = rows.differences(ridge)
    sums, maxima = np.concatenate(list(pool.map(under_null, spans(PERMUTATIONS, _PER_TASK)))).T
    pvalue = float(_pvalues(observed @ observed, sums))
    return Comparison(*names, observed, _pvalues(np.abs(observed), maxima), pvalue)


def _pvalues(observed: np.ndarray, permuted: np.ndarray) -> np.ndarray:
    as_large = len(permuted) - np.searchsorted(np.sort(permuted), _AS_LARGE * observed)
    return (1 + as_large) / (1 + len(permuted))
