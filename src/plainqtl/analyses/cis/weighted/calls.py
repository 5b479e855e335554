"""From each gene's or group's tests under several priors to its one weighted call."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from plainqtl.analyses.cis.records import WeightedCall, WeightedTests, WindowNull
from plainqtl.analyses.cis.settings import NO_PRIOR, prior_names
from plainqtl.analyses.cis.weighted.learning import choose_priors
from plainqtl.analyses.protocol import Merged
from plainqtl.runtime.log import log
from plainqtl.stats import qvalue
from plainqtl.stats.significance import is_significant


@dataclass(frozen=True)
class WeightedDiscoveries:
    calls: dict[str, WeightedCall]  # by the `phenotype_id` under which the tests were stored
    significant: int
    pi0: float


class ChosenPriors:
    def __init__(self, merged: Merged, nulls: Sequence[WindowNull]) -> None:
        self._genes = merged.header.genes
        self._nulls = nulls
        self._fdr = merged.fdr
        self.names = prior_names(merged.settings["prior"])

    @classmethod
    def of(cls, merged: Merged, nulls: Sequence[WindowNull]) -> "ChosenPriors | None":
        """None if the scan made no weighted test."""
        return None if merged.settings["prior"] == NO_PRIOR else cls(merged, nulls)

    @cached_property
    def _by_chromosome(self) -> dict[int, int]:
        weighed = {null.phenotype_id: null.weighted for null in self._nulls if null.weighted}
        codes = np.array([self._chromosome(name) for name in weighed], int)
        log_evidence = np.array([tests.log_evidence for tests in weighed.values()])
        chosen = choose_priors(log_evidence.reshape(-1, len(self.names)), codes)
        return {code: int(chosen[code]) for code in codes.tolist()}

    def _chromosome(self, name: str) -> int:
        return int(self._genes.chromosome_codes[self._genes.row_of[name]])

    def index(self, name: str) -> int:
        """The prior of this gene's chromosome."""
        return self._by_chromosome.get(self._chromosome(name), 0)

    def summary(self) -> dict[str, Any]:
        """How many chromosomes got each prior."""
        return dict(Counter(self.names[index] for index in self._by_chromosome.values()))

    def call(self, tests: dict[str, WeightedTests | None]) -> WeightedDiscoveries:
        """`tests` is None for a gene whose variants all weigh 0, which has no evidence."""
        priors = [self.index(name) for name in tests]
        pairs = list(zip(tests.values(), priors, strict=True))
        pvalues = np.array([own.pvalues[prior] if own else 1.0 for own, prior in pairs])
        qvals, pi0 = qvalue.cautious_qvalues(pvalues)
        if pi0 <= self._fdr < 0.5:
            log.warning(
                f"Nearly every gene has an eQTL (pi0 = {pi0:.3f} is below the FDR), so even a "
                "pval_weighted near 0.5 passes. Judge genes by it, or give a lower --fdr."
            )
        calls = {
            name: _call(own, prior, self.names[prior], qval)
            for name, (own, prior), qval in zip(tests, pairs, qvals, strict=True)
        }
        return WeightedDiscoveries(calls, int(is_significant(qvals, self._fdr).sum()), pi0)


def _call(tests: WeightedTests | None, prior: int, name: str, qval: float) -> WeightedCall:
    if tests is None:
        return WeightedCall(pval_weighted=1.0, qval_weighted=qval, prior=name)
    return WeightedCall(
        pval_weighted=tests.pvalues[prior],
        qval_weighted=qval,
        log10_bayes_factor=tests.log_evidence[prior] / math.log(10),
        best_variant_id=tests.best_ids[prior],
        best_pos=tests.best_positions[prior],
        best_posterior=tests.best_posteriors[prior],
        prior=name,
    )
