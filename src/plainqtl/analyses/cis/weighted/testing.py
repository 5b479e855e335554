"""The weighted test of a gene or a group, under each prior. A group's Z is its members' mean."""

from collections.abc import Sequence

import numpy as np

from plainqtl.analyses.cis.records import WeightedTests
from plainqtl.analyses.cis.weighted.weighting import GeneEvidence
from plainqtl.scan.block import ScanBlock
from plainqtl.scan.sweep import Stretch
from plainqtl.scan.window import WindowVariants
from plainqtl.stats import evidence_null
from plainqtl.stats.evidence_null import PriorShape
from plainqtl.stats.null_fit import NullFit
from plainqtl.stats.plain_t import tail


def weighted_tests(
    members: Sequence[GeneEvidence],
    sums: Sequence[np.ndarray],
    dof: int,
    tied_null: NullFit | None,
    check: bool,
) -> WeightedTests:
    """`sums` are each member's null sums by shape. With `check`, half of them are also held out.

    Heavily tied values have a tail that the formula does not know. For them, give the fitted null
    of the largest T² as `tied_null`: beyond the count, its p-value is the least that is claimed.
    """
    peak = max(member.peak for member in members)
    units = np.exp([member.peak - peak for member in members])
    total = units @ np.array([member.total for member in members])
    log_evidence = peak + np.log(total / len(members))
    nulls = _null_evidence(members, sums)
    shapes = _prior_shapes(members)
    pvalues = [
        evidence_null.pvalue(*own, dof) for own in zip(log_evidence, nulls, shapes, strict=True)
    ]
    # Far out, where the tail formula ends, a gene is still no more certain than its best pair.
    largest = max(member.largest_t2 for member in members)
    floors = [min(float(tail(largest, dof)), 1 / nulls.shape[1])] * len(nulls)
    if tied_null:
        counted = map(evidence_null.counted_pvalue, log_evidence, nulls)
        floors = [min(own, tied_null.pval_beta(largest)) for own in counted]
    held_out = None
    if check:
        counts = [
            evidence_null.held_out_counts(*own, dof) for own in zip(nulls, shapes, strict=True)
        ]
        held_out = np.concatenate(counts)
    ids, positions, posteriors = _best_variants(members, units)
    return WeightedTests(
        log_evidence=log_evidence.tolist(),
        pvalues=np.maximum(pvalues, floors).tolist(),
        best_ids=ids,
        best_positions=positions,
        best_posteriors=posteriors,
        held_out=held_out,
    )


def _null_evidence(members: Sequence[GeneEvidence], sums: Sequence[np.ndarray]) -> np.ndarray:
    """[priors, null samples] Z."""
    shares = [
        (member.mixture / len(members)).astype(np.float32) @ own
        for member, own in zip(members, sums, strict=True)
    ]
    return sum(shares[1:], shares[0])


def _prior_shapes(members: Sequence[GeneEvidence]) -> list[PriorShape]:
    masses = np.mean([member.masses for member in members], axis=0)
    moments = np.mean([member.moments for member in members], axis=0)
    used = masses[0] > 0
    shrinkages = moments[:, used] / masses[:, used]
    return [
        PriorShape(mass[used], np.ascontiguousarray(s))
        for mass, s in zip(masses, shrinkages, strict=True)
    ]


def _best_variants(
    members: Sequence[GeneEvidence], units: np.ndarray
) -> tuple[list[str], list[int], list[float]]:
    """For each prior, the variant with the largest share of the evidence, over all members."""
    window, terms = members[0].window, members[0].terms
    if len(members) > 1:
        window, terms = _pooled(members, units)
    ids, positions = [], []
    for variant in terms.argmax(axis=1):
        block, row = window.locate(variant)
        ids.append(block.variants.table["variant_id"][row].as_py())
        positions.append(int(block.variants.pos[row]))
    return ids, positions, (terms.max(axis=1) / terms.sum(axis=1)).tolist()


def _pooled(
    members: Sequence[GeneEvidence], units: np.ndarray
) -> tuple[WindowVariants, np.ndarray]:
    """All blocks that the members touch, with each variant's terms summed over them."""
    terms: dict[ScanBlock, np.ndarray] = {}
    for member, unit in zip(members, units, strict=True):
        pieces = member.window.split(unit * member.terms.T)
        for stretch, piece in zip(member.window.stretches, pieces, strict=True):
            if stretch.block not in terms:
                terms[stretch.block] = np.zeros((len(member.terms), len(stretch.block.variants)))
            terms[stretch.block][:, stretch.rows] += piece.T
    stretches = [Stretch(block, block.everything, None) for block in terms]
    return WindowVariants(stretches, members[0].window.tss), np.hstack(list(terms.values()))
