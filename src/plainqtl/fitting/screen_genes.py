"""Transform the expression, decide which genes can be tested, and warn about their shape."""

from pathlib import Path

import numpy as np

from plainqtl.errors import InputError, some
from plainqtl.fitting.fit import USABLE
from plainqtl.runtime.log import log
from plainqtl.runtime.pool import Pool, spans
from plainqtl.stats import transforms
from plainqtl.stats.projection import is_constant, project
from plainqtl.tables.expression import Expression

CONSTANT, MISSING = "constant", "missing_values"
FEWEST_OBSERVED = 0.5  # share of a gene's values, for the rest to be imputed
EXPLAINED_GENE = 1e-9  # share of its variance that the covariates may leave
_HEAVY_KURTOSIS = 3.0
_NOTABLE_SHARE = 0.02


def screen_genes(
    expression: Expression, path: Path, basis: np.ndarray, missing: str, ranks: bool, pool: Pool
) -> np.ndarray:
    """Each gene's status. With `ranks`, the values are rank-normalised in place."""
    values, ids = expression.values, expression.genes.phenotype_id.to_numpy()
    gaps = np.isnan(values).mean(axis=1)
    if missing == "error" and gaps.any():
        first = expression.samples[np.isnan(values[gaps > 0][0]).argmax()]
        raise InputError(
            f"{path}: {np.count_nonzero(gaps):,} genes have missing or infinite values: "
            f"{some(ids[gaps > 0])} (the first in sample {first}). Give --missing drop to leave "
            "these genes out, or --missing impute."
        )
    dropped = gaps > (1 - FEWEST_OBSERVED if missing == "impute" else 0)
    counts_like = _are_counts(values[:: 1 + len(values) // 1000])

    def look(rows: slice) -> np.ndarray:
        filled = mean_filled(values[rows])
        constant = is_constant(filled) | explained(filled, basis)
        if ranks:
            values[rows] = transforms.rank_normal(values[rows])
            filled = mean_filled(values[rows])
            constant |= explained(filled, basis)
        with np.errstate(all="ignore"):
            return np.column_stack([constant, transforms.excess_kurtosis(filled)])

    constant, kurtosis = np.concatenate(list(pool.map(look, spans(len(values), 512)))).T
    status = np.where(dropped, MISSING, np.where(constant, CONSTANT, USABLE))
    for name, cause in (
        (MISSING, "have missing values"),
        (CONSTANT, "are constant, or explained by the covariates,"),
    ):
        if (hit := status == name).any():
            log.warning("%d genes %s and are not tested: %s.", hit.sum(), cause, some(ids[hit]))
    usable = status == USABLE
    if not usable.any():
        raise InputError(f"{path} has no gene that is complete and varies across these samples.")
    if twins := _identical_samples(values[np.flatnonzero(usable)[:1000]], expression.samples):
        log.warning("Samples have the same expression, which inflates the tests: %s.", some(twins))
    if counts_like:
        log.warning(
            "%s looks like raw counts, whose library sizes would confound every gene. "
            "Run `plainqtl normalize` on them first.", path,
        )  # fmt: skip
    if not ranks and (share := np.mean(kurtosis[usable] > _HEAVY_KURTOSIS)) > _NOTABLE_SHARE:
        log.warning(
            "%.0f%% of genes have heavy tails, so with rare variants their p-values can be too "
            "small. --transform rank-normal prevents this.", 100 * share,
        )  # fmt: skip
    return status


def mean_filled(values: np.ndarray) -> np.ndarray:
    """With each row's mean where it is missing; zeros for a row that is all missing."""
    missing = np.isnan(values)
    if not missing.any():
        return values
    observed = np.maximum(1, np.count_nonzero(~missing, axis=1, keepdims=True))
    return np.where(missing, np.nansum(values, axis=1, keepdims=True) / observed, values)


def explained(values: np.ndarray, basis: np.ndarray) -> np.ndarray:
    centred = values - values.mean(axis=1, keepdims=True)
    left = np.square(project(centred, basis)).sum(axis=1)
    return left <= EXPLAINED_GENE * np.square(centred).sum(axis=1)


def _identical_samples(values: np.ndarray, samples: list[str]) -> list[str]:
    """Among few genes, or mostly equal values, two samples can agree by chance."""
    first: dict[bytes, str] = {}
    return [
        f"{other} and {name}"
        for name, column in zip(samples, values.T, strict=True)
        if (other := first.setdefault(column.tobytes(), name)) != name
        and len(np.unique(column)) >= 10
    ]


def _are_counts(values: np.ndarray) -> bool:
    seen = values[~np.isnan(values)]
    return bool(len(seen) and seen.min() >= 0 and seen.max() > 20 and not (seen % 1).any())
