"""A cohort whose first genes have strong eQTLs at known variants."""

import numpy as np
from cohorts import simulate
from pages import common_variants

PLANTED = 6


def planted(seed=0, **shape):
    """Gene 0 has two unlinked causal variants, and the next five have one. Returns their rows."""
    cohort = simulate(
        seed, **{"samples": 150, "genes": 90, "variants": 400, "egene_share": 0} | shape
    )
    cohort.dosages[::3] = 2 - cohort.dosages[::3]  # so that ALT is often the major allele
    rng = np.random.default_rng(seed)
    causal = {gene: [rng.choice(common_variants(cohort, gene))] for gene in range(PLANTED)}
    near = common_variants(cohort, 0)
    linkage = np.abs(np.corrcoef(cohort.dosages[near], cohort.dosages[causal[0]])[-1, :-1])
    causal[0].append(near[linkage.argmin()])
    for gene, rows in causal.items():
        cohort.values[gene] += (-1) ** gene * cohort.dosages[rows].sum(axis=0)
    return cohort, causal
