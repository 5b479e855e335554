"""How much of a cis effect is left in a gene whose gaps were filled.

A fill is linear in the gene's observed values: with K the precision that the gaps m were filled
under, the filled gene is Ay, where (I − A)y is K_mm⁻¹ (Ky)_m in the gaps and zero elsewhere. So an
effect βx becomes βAx, and its slope under the test's precision Λ is β x′ΛAx / x′Λx. Over variants
that are unrelated to the gaps, that is β times

    share = tr ΛA / tr Λ = 1 − tr(K_mm⁻¹ (KΛ)_mm) / tr Λ

For a plain regression it is the share of samples observed. It is less under covariates or a model:
they leave fewer dimensions, and each gap still takes a whole one. A slope and its error are both
divided by the share, so no test changes.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from plainqtl.fitting.fit import Fit
from plainqtl.fitting.settings import CORRECTED
from plainqtl.imputation import conditional
from plainqtl.imputation.gaps import batches
from plainqtl.imputation.matrix import standardise
from plainqtl.models.inverses import Inverses, SharedInverse
from plainqtl.runtime.pool import Pool, spans

_LARGE_CHROMOSOME = 1 / 8  # of the genes; leaving out any smaller one gives much the same traces
_LEAST_SHARE = 0.05  # reached only if the covariates use up nearly all that was observed
_GENES_PER_TASK = 256


def with_slope_shares(fit: Fit, pool: Pool) -> Fit:
    """The shares depend on the fit's model and covariates, so this is the last step of a fit."""
    account = fit.design.provenance.imputation
    if account is None or fit.settings.imputed_slopes != CORRECTED:
        return fit
    if account["method"] == "conditional":
        design, usable = fit.design, fit.genes.usable
        gapped = np.where(design.imputed[usable], np.nan, design.values[usable])
        matrix = standardise(gapped, fit.genes.chromosome_codes[usable], design.basis)
        fillers = partial(conditional.precisions, matrix, ridge=account["ridge"], pool=pool)
        return with_shares_under(fit, fillers, pool)
    # A mean of the gene, or of others, takes nothing from it but its level.
    shares = 1 - fit.genes.imputed_counts / (len(fit.samples) - 1)
    return replace(fit, slope_shares=np.maximum(shares, _LEAST_SHARE))


def with_shares_under(
    fit: Fit, precisions: Callable[[list[int]], Iterable[np.ndarray]], pool: Pool
) -> Fit:
    """`precisions` gives K for the genes of each of some chromosomes."""
    design, codes = fit.design, fit.genes.chromosome_codes
    groups = list(_alike_chromosomes(fit))
    fillers = precisions([codes[beside] for _, beside in groups])
    covariance = fit.confounders.covariance
    inverses = covariance and Inverses(fit.residuals, fit.basis, covariance, design.leave_out, pool)
    shares = np.ones(len(codes))

    def under_inverse(filler: np.ndarray, inverse: SharedInverse) -> None:
        precision = inverse.root.T @ inverse.root
        crossed = filler @ precision / precision.trace()
        shares[inverse.genes] = _shares(design.imputed, filler, crossed, inverse.genes)

    for (genes, beside), filler in zip(groups, fillers, strict=True):
        if inverses:
            list(inverses.map(partial(under_inverse, filler), genes, beside))
        else:
            crossed = (filler - filler @ fit.basis.T @ fit.basis) / fit.dimensions
            parts = [genes[part] for part in spans(len(genes), _GENES_PER_TASK)]
            found = pool.map(partial(_shares, design.imputed, filler, crossed), parts)
            shares[genes] = np.concatenate(list(found))
    return replace(fit, slope_shares=np.maximum(shares, _LEAST_SHARE))


def _alike_chromosomes(fit: Fit) -> Iterator[tuple[np.ndarray, int]]:
    """Sets of the genes with gaps, each with a gene whose chromosome is left out for all of it."""
    codes, usable = fit.genes.chromosome_codes, fit.genes.usable
    sizes = np.bincount(codes, weights=usable)[codes]
    labels = np.where(sizes > _LARGE_CHROMOSOME * usable.sum(), codes, -1)
    has_gaps = usable & (fit.genes.imputed_counts > 0)
    for label in np.unique(labels[has_gaps]):
        genes = np.flatnonzero(has_gaps & (labels == label))
        by_size = genes[np.argsort(sizes[genes], kind="stable")]
        yield genes, int(by_size[len(genes) // 2])


def _shares(
    missing: np.ndarray, filler: np.ndarray, crossed: np.ndarray, genes: np.ndarray
) -> np.ndarray:
    """From K, and KΛ / tr Λ."""
    shares = np.ones(len(genes))
    for rows, gaps in batches(missing[genes]):
        among_gaps = gaps[:, :, None], gaps[:, None]
        lost = np.linalg.solve(filler[among_gaps], crossed[among_gaps])
        shares[rows[:, 0]] -= np.einsum("gii->g", lost)
    return shares
