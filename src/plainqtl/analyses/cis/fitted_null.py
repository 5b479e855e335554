"""A window's null, ready to judge a gene or a group by. Genes with the same window can share it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from plainqtl.analyses.cis.null_sums import WindowNulls
from plainqtl.analyses.cis.records import StoredNull
from plainqtl.analyses.cis.weighted.testing import null_of_evidence
from plainqtl.analyses.cis.weighted.weighting import WindowPrior
from plainqtl.runtime.lazy import lazy
from plainqtl.stats.evidence_null import EvidenceNull
from plainqtl.stats.group_evidence import LEVELS
from plainqtl.stats.group_maxima import Maxima
from plainqtl.stats.null_fit import NullFit, held_out_counts


@dataclass(frozen=True)
class NullStatistics:
    maxima: np.ndarray  # [null samples] the largest T²
    evidence: np.ndarray | None  # [priors, null samples] Z

    @classmethod
    def of(cls, nulls: WindowNulls, prior: WindowPrior | None) -> "NullStatistics":
        if prior is None or nulls.sums is None:
            return cls(nulls.maxima, None)
        return cls(nulls.maxima, prior.mixture.astype(np.float32) @ nulls.sums)

    def sorted(self) -> "NullStatistics":
        evidence = None if self.evidence is None else np.sort(self.evidence, axis=1)
        return NullStatistics(np.sort(self.maxima), evidence)


def interpolated(
    parts: Sequence[NullStatistics], weights: Sequence[float], order: np.ndarray
) -> NullStatistics:
    """Quantile by quantile between sorted `parts`, in T² and in ln Z, and then put in `order`."""
    shares = np.array(weights, np.float32)
    maxima = (shares @ np.array([part.maxima for part in parts]))[order]
    evidences = [part.evidence for part in parts if part.evidence is not None]
    if not evidences:
        return NullStatistics(maxima, None)
    logs = sum(share * np.log(own) for share, own in zip(shares, evidences, strict=True))
    return NullStatistics(maxima, np.exp(logs).take(order, axis=1))


@dataclass(frozen=True, eq=False)
class FittedNull:
    statistics: NullStatistics  # of the null samples that are fit for use
    fit: NullFit
    prior: WindowPrior | None  # None without a weighted test
    tied: bool
    dof: int
    method: str

    @lazy
    def stored(self) -> StoredNull:
        return StoredNull.of(self.fit)

    @lazy
    def held_out(self) -> np.ndarray | None:
        return held_out_counts(self.statistics.maxima, self.dof, self.method)

    @lazy
    def evidence(self) -> EvidenceNull:
        assert self.prior is not None and self.statistics.evidence is not None
        return null_of_evidence(self.statistics.evidence, [self.prior], self.dof)

    @lazy
    def maxima(self) -> Maxima:
        return Maxima(np.sort(self.statistics.maxima), self.fit)

    @lazy
    def evidence_quantiles(self) -> np.ndarray:
        """[priors, LEVELS]."""
        return self.evidence.quantiles(LEVELS, self.tied)
