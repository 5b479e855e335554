"""Which algebra builds a fit's targets and decoys."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from plainqtl.fitting.fit import Fit
from plainqtl.runtime.pool import Pool
from plainqtl.scan.decoys import Decoys
from plainqtl.scan.large_targets import InGeneSpace, WithOneCovariance
from plainqtl.scan.targets import Target, TargetBuilder
from plainqtl.stats import shapes


class Builder(Protocol):
    def build(self, genes: np.ndarray) -> list[Target]: ...

    def decoys(self, genes: np.ndarray, targets: Sequence[Target]) -> Decoys: ...


def target_builder(fit: Fit, pool: Pool) -> Builder:
    """The one that suits the fit's shape."""
    covariance = fit.confounders.covariance
    if covariance is None or not shapes.many_samples(len(fit.samples)):
        return TargetBuilder(fit, pool)
    if shapes.scans_in_gene_space(len(fit.genes), len(fit.samples)):
        return InGeneSpace(fit, pool)
    if len(covariance.variances) == 1:
        return WithOneCovariance(fit, pool)
    return TargetBuilder(fit, pool)
