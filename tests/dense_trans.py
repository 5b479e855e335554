"""The trans scan as written: every pair under its own explicit Λ. It shares no code with src/."""

import numpy as np
import pandas as pd
from dense import Twin, tail


def all_pairs(cohort, fit, maf=0.05, relationship=None):
    """Each gene with each common variant of the other chromosomes."""
    twin = Twin(cohort, fit, relationship=relationship)
    af = np.nanmean(cohort.dosages, axis=1) / 2
    filled = np.where(np.isnan(cohort.dosages), 2 * af[:, None], cohort.dosages)
    common = np.minimum(af, 1 - af) >= maf - 1e-12
    genes = cohort.genes
    own = genes.chrom if fit.settings.leave_out == "chromosome" else genes.phenotype_id
    columns = []
    for chrom in cohort.variants.chrom.unique():
        chosen = common & (cohort.variants.chrom == chrom).to_numpy()
        x = filled[chosen] @ twin.complement
        ids, positions = (cohort.variants[name].to_numpy()[chosen] for name in ("id", "pos"))
        for gene in np.flatnonzero(genes.chrom != chrom):
            precision = twin._precision(gene, (own == own[gene]) | (genes.chrom == chrom))
            labels = [np.repeat(label, len(x)) for label in (genes.phenotype_id[gene], chrom)]
            columns.append([*labels, ids, positions, *_tests(twin, gene, precision, x)])
    names = ["phenotype_id", "chrom", "variant_id", "pos", "slope", "slope_se", "pval_nominal"]
    return pd.DataFrame(
        dict(zip(names, map(np.concatenate, zip(*columns, strict=True)), strict=True))
    )


def _tests(twin, gene, precision, x):
    y, n = twin.y[gene], twin.n
    u = precision @ y
    forms = np.sum(x @ precision * x, axis=1)
    r2 = (x @ u) ** 2 / (forms * (y @ u))
    kappa = n * (u @ twin.R @ u) / ((y @ u) * np.trace(precision @ twin.R))
    slope_se = np.sqrt(kappa * (1 - r2) * (y @ u) / ((n - 1) * forms))
    sd = twin.sd[gene]
    return sd * (x @ u) / forms, sd * slope_se, tail(r2 / (1 - r2) / kappa, n - 1)


def best_pairs(pairs):
    """By gene; of copies, the first."""
    least = pairs.groupby("phenotype_id").pval_nominal.transform("min")
    tied = pairs[pairs.pval_nominal <= least * (1 + 1e-8)]
    return tied.drop_duplicates("phenotype_id").set_index("phenotype_id").sort_index()


def squared_correlations(vectors, dosages):
    """Of each vector with each variant, given only an intercept."""

    def unit(rows):
        centred = rows - rows.mean(axis=1, keepdims=True)
        return (centred / np.linalg.norm(centred, axis=1, keepdims=True)).astype(np.float32)

    return np.square(unit(vectors) @ unit(dosages).T)
