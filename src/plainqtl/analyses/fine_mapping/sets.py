"""From a gene's effects to its credible sets."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from plainqtl.analyses.fine_mapping.records import Member, SignalFactors
from plainqtl.analyses.fine_mapping.settings import SetSettings
from plainqtl.analyses.loci.windows import GeneWindow
from plainqtl.runtime.pool import spans
from plainqtl.stats import susie
from plainqtl.stats.projection import project

_FIRST_LOOK = 24  # variants of a large set, which nearly always show that it is impure
_ROWS_AT_ONCE = 512


@dataclass(frozen=True)
class CredibleSet:
    effect: int
    variants: np.ndarray  # likeliest first
    purity: float


def credible_sets(
    window: GeneWindow, effects: susie.Effects, asked: SetSettings
) -> list[CredibleSet]:
    """The pure ones, each once."""
    found: dict[bytes, CredibleSet] = {}
    for effect, shares in enumerate(effects.shares):
        variants = susie.credible_set(shares, asked.coverage)
        some = variants[:: 1 + len(variants) // _FIRST_LOOK]
        if len(some) < len(variants) and _purity(window, some) < asked.min_purity:
            continue
        purity = _purity(window, variants)
        if purity >= asked.min_purity:
            found.setdefault(np.sort(variants).tobytes(), CredibleSet(effect, variants, purity))
    return list(found.values())


def _purity(window: GeneWindow, variants: np.ndarray) -> float:
    """The least |r| between any two, beyond the covariates."""
    rows = project(window.variants.dosages(variants).astype(float), window.target.shared.basis)
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    parts = spans(len(rows), _ROWS_AT_ONCE)
    least = min(np.abs(rows[part] @ rows[: part.stop].T).min() for part in parts)
    return round(float(least), 12)  # so that copies have 1


def members(
    window: GeneWindow, effects: susie.Effects, sets: list[CredibleSet]
) -> Iterator[Member]:
    pips = effects.pips
    for signal, own in enumerate(sets, 1):
        shares = effects.shares[own.effect]
        slopes = window.slope_unit * window.variants.signs * effects.sizes[own.effect]
        coverage = min(float(shares[own.variants].sum()), 1.0)
        for index in own.variants.tolist():
            yield Member(
                phenotype_id=window.id,
                signal=signal,
                variant=window.variant(index),
                pip=pips[index],
                coverage=coverage,
                purity=own.purity,
                share=shares[index],
                slope=slopes[index],
                set_size=len(own.variants),
                log10_bayes_factor=effects.log_evidence[own.effect] / math.log(10),
                gene_name=window.name,
            )


def factors(
    window: GeneWindow, effects: susie.Effects, sets: list[CredibleSet], prior: np.ndarray
) -> Iterator[SignalFactors]:
    with np.errstate(divide="ignore"):
        log_weights = np.log(prior * len(prior))
    for signal, own in enumerate(sets, 1):
        logs = (effects.log_factors[own.effect] + log_weights).astype(np.float32)
        signs = np.sign(window.variants.signs * effects.sizes[own.effect]).astype(np.int8)
        yield SignalFactors(window.id, signal, logs, signs.tobytes())
