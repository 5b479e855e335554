"""A GWAS of a quantitative trait, in a far larger cohort with the same linkage."""

import numpy as np
import pandas as pd
from scipy import special

from plainqtl.simulation.text import alleles

HEADINGS = (
    *("chromosome", "base_pair_location", "effect_allele", "other_allele", "beta"),
    *("standard_error", "effect_allele_frequency", "neg_log_10_p_value", "n", "is_causal"),
)
_PEOPLE = 50_000
_STRENGTH = 9.0  # the expected z of a causal variant


def summary_statistics(
    chrom: str, pos: np.ndarray, haplotypes: np.ndarray, eqtls: np.ndarray, rng: np.random.Generator
) -> pd.DataFrame:
    """In the GWAS Catalog's layout, with effects of the minor allele.

    Two variants are causal: one of the `eqtls`, which are positions, and one at random.
    """
    dosages = (haplotypes[:, ::2] + haplotypes[:, 1::2]).astype(np.float32)
    varies = np.ptp(dosages, axis=1) > 0
    pos, dosages = pos[varies], dosages[varies]
    frequencies = dosages.mean(axis=1, dtype=float) / 2
    dosages -= dosages.mean(axis=1, keepdims=True)
    dosages /= np.sqrt(np.einsum("ij,ij->i", dosages, dosages))[:, None]

    candidates = np.flatnonzero(np.isin(pos, eqtls)), np.arange(len(pos))
    causal = [rng.choice(own) for own in candidates if len(own)]
    effects = _STRENGTH * rng.choice([-1, 1], len(causal))
    z = dosages @ (effects @ dosages[causal] + rng.standard_normal(dosages.shape[1])).astype(
        np.float32
    )
    errors = 1 / np.sqrt(2 * _PEOPLE * frequencies * (1 - frequencies))

    ref, alt = alleles(pos)
    flipped = frequencies > 0.5
    columns = (
        chrom.removeprefix("chr"),
        pos,
        np.where(flipped, ref, alt),
        np.where(flipped, alt, ref),
        np.where(flipped, -z, z) * errors,
        errors,
        np.minimum(frequencies, 1 - frequencies),
        -(special.log_ndtr(-np.abs(z)) + np.log(2)) / np.log(10),
        _PEOPLE,
        np.isin(np.arange(len(pos)), causal).astype(int),
    )
    return pd.DataFrame(dict(zip(HEADINGS, columns, strict=True)))
