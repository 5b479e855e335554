"""A group's null, from those of its members.

Permutations are the same for every gene, so they can be taken together sample by sample. A decoy is
one gene and cannot stand for a group; but each member's null is known, and only how they depend on
each other is missing. That follows from the correlation of their adjusted expression.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from plainqtl.analyses.cis.fitted_null import FittedNull, NullStatistics
from plainqtl.analyses.cis.records import StoredNull, WeightedTests
from plainqtl.analyses.cis.weighted.testing import null_of_evidence, weighted_tests
from plainqtl.analyses.cis.weighted.weighting import GeneEvidence, WindowPrior
from plainqtl.scan.targets import Target
from plainqtl.scan.window import WindowVariants, pooled
from plainqtl.stats.correlated_normals import NormalDraws, correlated
from plainqtl.stats.group_evidence import mean_evidence
from plainqtl.stats.group_maxima import Dependence, group_maxima
from plainqtl.stats.null_fit import fit_null


@dataclass(frozen=True)
class Member:
    target: Target
    window: WindowVariants
    t2: np.ndarray
    null: FittedNull
    evidence: GeneEvidence | None  # None without a weighted test, or if every variant weighs 0


def judge_group(
    members: Sequence[Member], group: int, normals: NormalDraws | None
) -> tuple[StoredNull, WeightedTests | None]:
    """`members` are in testing order. Without `normals`, their null samples are permutations."""
    if normals is None:
        statistics = _sample_by_sample(members)
    else:
        statistics = _derived(members, normals.independent(len(members), group))
    dof, method = members[0].null.dof, members[0].null.method
    fit = fit_null(statistics.maxima, dof, method)
    if statistics.evidence is None:
        return StoredNull.of(fit), None
    evidences = [member.evidence for member in members if member.evidence]
    null = null_of_evidence(statistics.evidence, [own.prior for own in evidences], dof)
    tied = any(member.null.tied for member in members)
    return StoredNull.of(fit), weighted_tests(evidences, null, fit if tied else None)


def _sample_by_sample(members: Sequence[Member]) -> NullStatistics:
    parts = [member.null.statistics for member in members]
    maxima = np.max([part.maxima for part in parts], axis=0)
    evidences = [part.evidence for part in parts if part.evidence is not None]
    return NullStatistics(maxima, np.mean(evidences, axis=0) if evidences else None)


def _derived(members: Sequence[Member], independent: np.ndarray) -> NullStatistics:
    correlations = _correlations([member.target for member in members])
    _, spans = pooled([member.window for member in members])
    dependence = Dependence(correlations, correlated(independent, correlations), spans)
    dof = members[0].null.dof
    maxima = group_maxima([member.null.maxima for member in members], dependence, dof)

    priors = {index: own.evidence.prior for index, own in enumerate(members) if own.evidence}
    if not priors:
        return NullStatistics(maxima, None)
    weighed = list(priors)
    evidence = mean_evidence(
        [members[index].null.evidence_quantiles for index in weighed],
        correlations[np.ix_(weighed, weighed)],
        _overlaps(list(priors.values()), spans[weighed]),
        independent[: len(weighed)],
    )
    return NullStatistics(maxima, evidence)


def _correlations(targets: Sequence[Target]) -> np.ndarray:
    """Of x′u, over variants x whose correlation between samples is the kinship's R."""
    rows = np.array([target.adjusted for target in targets], float)
    excess = targets[0].excess
    products = rows @ (rows + excess.times(rows) if excess else rows).T
    scales = np.sqrt(np.maximum(products.diagonal(), np.finfo(float).tiny))
    correlations = np.clip(products / scales / scales[:, None], -1, 1)
    np.fill_diagonal(correlations, 1)
    return correlations


def _overlaps(priors: Sequence[WindowPrior], spans: np.ndarray) -> np.ndarray | None:
    """[priors, members, members] Σ √(ππ′), or None if they all have the same window."""
    by_window = {prior.window: index for index, prior in enumerate(priors)}
    if len(by_window) == 1:
        return None
    spans = spans - spans.min()
    roots = np.zeros((len(priors[0].smooth), len(by_window), spans.max()), np.float32)
    for row, index in enumerate(by_window.values()):
        prior, (start, stop) = priors[index], spans[index]
        roots[:, row, start:stop] = prior.smooth * prior.weighing.weights
    np.sqrt(roots, out=roots)
    overlaps = np.array([own @ own.T for own in roots], float)
    row_of = {window: row for row, window in enumerate(by_window)}
    rows = [row_of[prior.window] for prior in priors]
    return overlaps[:, rows][:, :, rows]
