"""The weighted test of a gene or a group, under each prior. A group's Z is its members' mean."""

from collections.abc import Sequence

import numpy as np

from plainqtl.analyses.cis.records import WeightedTests
from plainqtl.analyses.cis.weighted.weighting import GeneEvidence, WindowPrior
from plainqtl.runtime.jit import kernel, summing_kernel
from plainqtl.scan.window import pooled
from plainqtl.stats.evidence_null import EvidenceNull, PriorShape
from plainqtl.stats.null_fit import NullFit
from plainqtl.stats.plain_t import tail

_TINY = np.finfo(float).tiny


def null_of_evidence(samples: np.ndarray, members: Sequence[WindowPrior], dof: int) -> EvidenceNull:
    """`samples` are [priors, null samples] Z of a gene, or of a group."""
    masses = sum((member.masses for member in members[1:]), members[0].masses)
    moments = sum((member.moments for member in members[1:]), members[0].moments)
    return EvidenceNull(samples, PriorShape(masses / len(members), moments / (masses + _TINY)), dof)


def weighted_tests(
    members: Sequence[GeneEvidence],
    null: EvidenceNull,
    tied_null: NullFit | None,
    check: bool = False,
) -> WeightedTests:
    """With `check`, half of the null samples are also held out.

    Heavily tied values have a tail that the formula does not know. For them, give the fitted null
    of the largest T² as `tied_null`: beyond the count, its p-value is the least that is claimed.
    """
    peak = max(member.peak for member in members)
    units = np.exp([member.peak - peak for member in members])
    total = units @ np.array([member.total for member in members])
    log_evidence = peak + np.log(total / len(members))
    largest = max(member.largest_t2 for member in members)
    ids, positions, posteriors = _best_variants(members, units)
    return WeightedTests(
        log_evidence=log_evidence.tolist(),
        pvalues=_pvalues(log_evidence, null, largest, tied_null),
        best_ids=ids,
        best_positions=positions,
        best_posteriors=posteriors,
        held_out=null.held_out_counts.ravel() if check else None,
    )


def _pvalues(
    log_evidence: np.ndarray, null: EvidenceNull, largest_t2: float, tied_null: NullFit | None
) -> list[float]:
    pvalues = null.pvalues(log_evidence).tolist()
    if tied_null:
        floors = np.minimum(null.counted_pvalues(log_evidence), tied_null.pval_beta(largest_t2))
        return np.maximum(pvalues, floors).tolist()
    if min(pvalues) >= 1 / null.count:
        return pvalues
    # Far out, where the tail formula ends, a gene is still no more certain than its best pair.
    floor = min(float(tail(largest_t2, null.dof)), 1 / null.count)
    return [max(pvalue, floor) for pvalue in pvalues]


def _best_variants(
    members: Sequence[GeneEvidence], units: np.ndarray
) -> tuple[list[str], list[int], list[float]]:
    """For each prior, the variant with the largest share of the evidence, over all members."""
    window, spans = pooled([member.prior.window for member in members])
    terms = np.zeros((len(members[0].total), len(window)))
    for member, unit, start in zip(members, units.tolist(), spans[:, 0].tolist(), strict=True):
        _add_terms(terms, start, unit, member.prior.smooth, member.weighted)
    best, posteriors = _largest_shares(terms)
    variants = best.tolist()
    labels = {}
    for variant in set(variants):
        block, row = window.locate(variant)
        name = block.variants.table["variant_id"][row].as_py()
        labels[variant] = name, int(block.variants.pos[row])
    ids = [labels[variant][0] for variant in variants]
    positions = [labels[variant][1] for variant in variants]
    return ids, positions, posteriors.tolist()


@kernel
def _add_terms(
    terms: np.ndarray, start: int, unit: float, smooth: np.ndarray, weighted: np.ndarray
) -> None:
    for prior in range(len(terms)):
        own = terms[prior, start:]
        for i in range(len(weighted)):
            own[i] += unit * (smooth[prior, i] * weighted[i])


@summing_kernel
def _largest_shares(terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where each row has its first largest term, and that term's share of the row."""
    best = np.zeros(len(terms), np.int64)
    shares = np.empty(len(terms))
    for prior in range(len(terms)):
        own = terms[prior]
        ranks = own.view(np.int64)  # in the same order, as none is negative, and quicker to compare
        total = 0.0
        largest = ranks[0]
        for i in range(len(own)):
            total += own[i]
            largest = max(largest, ranks[i])
        while ranks[best[prior]] < largest:
            best[prior] += 1
        shares[prior] = own[best[prior]] / total
    return best, shares
