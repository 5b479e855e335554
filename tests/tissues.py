"""Two tissues of one small cohort, and ways to rewrite a tissue's alleles and ids."""

from functools import cache

import numpy as np
from cohorts import simulate

import plainqtl

KEY = ["phenotype_id", "pos"]
OTHER_STRAND = str.maketrans("ACGT", "TGCA")
_ALLELES = [("A", "G"), ("C", "T"), ("A", "T"), ("G", "T"), ("C", "G"), ("A", "AT")]


@cache
def _first():
    cohort = simulate(seed=3, samples=60, genes=40, chromosomes=2, variants=120, egene_share=0.6)
    alleles = np.array(_ALLELES)[np.arange(len(cohort.variants)) % len(_ALLELES)]
    cohort.variants[["ref", "alt"]] = alleles
    cohort.genes["phenotype_id"] = [f"ENSG{i:011d}.3" for i in range(len(cohort.genes))]
    for gene, pos in enumerate(cohort.truth.causal_pos):
        if pos:
            cohort.values[gene] += 1.5 * cohort.dosages[(cohort.variants.pos == pos).argmax()]
    return cohort


def first_tissue():
    """Its variants are SNPs of every kind, and insertions."""
    return _first().copy()


def second_tissue():
    """The same people with more noise; it lacks the last gene and every seventh variant."""
    cohort = first_tissue()
    cohort.values += np.random.default_rng(0).normal(0, 1.5, cohort.values.shape)
    variants = [row for row in range(len(cohort.variants)) if row % 7]
    return cohort.with_genes(list(range(len(cohort.genes) - 1))).with_variants(variants)


def rewritten(cohort):
    """The same data with REF and ALT swapped, no `chr`, other variant ids and gene versions."""
    variants = cohort.variants
    variants[["ref", "alt"]] = variants[["alt", "ref"]].to_numpy()
    variants["chrom"] = variants.chrom.str.removeprefix("chr")
    variants["id"] = [f"v{row}" for row in range(len(variants))]
    cohort.dosages = 2 - cohort.dosages
    cohort.genes["phenotype_id"] = cohort.genes.phenotype_id.str.replace(".3", ".12")
    return cohort


def runs(base):
    """`liver`, `lung`, and `swapped`, which is the lung rewritten. Do not write into them."""
    cohorts = {
        "liver": first_tissue(),
        "lung": second_tissue(),
        "swapped": rewritten(second_tissue()),
    }
    return {name: quick_run(cohort, base / name) for name, cohort in cohorts.items()}


def quick_run(cohort, folder, **options):
    inputs = cohort.write(folder.with_name(f"{folder.name}-inputs"))
    options = {"model": "none", "null_samples": 100, "threads": 1} | options
    return plainqtl.run(out=folder, **inputs, **options)
