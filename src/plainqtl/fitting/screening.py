"""Transform the expression, decide which genes can be tested, and warn about their shape."""

from pathlib import Path

import numpy as np

from plainqtl.errors import InputError, some
from plainqtl.fitting.genes import CONSTANT, MISSING, USABLE
from plainqtl.runtime.log import log
from plainqtl.runtime.pool import Pool, row_spans
from plainqtl.stats import transforms
from plainqtl.stats.projection import is_constant, project
from plainqtl.tables.expression import Expression

FEWEST_OBSERVED = 0.5  # share of a gene's values, for the rest to be imputed
EXPLAINED_GENE = 1e-9  # share of its variance that the covariates may leave
_HEAVY_KURTOSIS = 3.0
_NOTABLE_SHARE = 0.02  # of the genes, for their heavy tails to be worth a warning
_GENES_INSPECTED = 1000  # enough to recognise raw counts, or a sample that is there twice
_LEAST_TOP_COUNT = 20  # small whole numbers may be codes, not counts
_FEWEST_DISTINCT_VALUES = 10  # with fewer, two samples can agree by chance
_CAUSES = {
    MISSING: "have missing values",
    CONSTANT: "are constant, or explained by the covariates,",
}


def screen_genes(
    expression: Expression, path: Path, basis: np.ndarray, missing: str, ranks: bool, pool: Pool
) -> np.ndarray:
    """Each gene's status. With `ranks`, the values are rank-normalised in place."""
    values = expression.values
    too_gappy = _with_too_many_gaps(expression, path, missing)
    were_counts = _are_counts(values[:: 1 + len(values) // _GENES_INSPECTED])
    constant, kurtosis = _transform_and_inspect(values, basis, ranks, pool)
    status = np.select([too_gappy, constant], [MISSING, CONSTANT], USABLE)
    for name, cause in _CAUSES.items():
        ids = expression.genes.phenotype_id[status == name]
        if len(ids):
            log.warning("%d genes %s and are not tested: %s.", len(ids), cause, some(ids))
    usable = np.flatnonzero(status == USABLE)
    if not len(usable):
        raise InputError(f"{path} has no gene that is complete and varies across these samples.")

    twins = _identical_samples(values[usable[:_GENES_INSPECTED]], expression.samples)
    if twins:
        log.warning(
            "Samples have the same expression, which can inflate the tests: %s.", some(twins)
        )
    if were_counts:
        log.warning(
            f"{path} looks like raw counts, whose library sizes would confound every gene. "
            "Run `plainqtl normalize` on them first."
        )
    heavy_share = np.mean(kurtosis[usable] > _HEAVY_KURTOSIS)
    if not ranks and heavy_share > _NOTABLE_SHARE:
        log.warning(
            f"{heavy_share:.0%} of genes have heavy tails, so with rare variants their p-values "
            "can be too small. --transform rank-normal prevents this."
        )
    return status


def _with_too_many_gaps(expression: Expression, path: Path, missing: str) -> np.ndarray:
    gaps = np.isnan(expression.values)
    shares = gaps.mean(axis=1)
    if missing == "error" and shares.any():
        ids = expression.genes.phenotype_id[shares > 0]
        first_sample = expression.samples[gaps[shares > 0][0].argmax()]
        raise InputError(
            f"{path}: {len(ids):,} genes have missing or infinite values: {some(ids)} (the first "
            f"in sample {first_sample}). Give --missing drop to leave these genes out, or "
            "--missing impute."
        )
    allowed = 1 - FEWEST_OBSERVED if missing == "impute" else 0
    return shares > allowed


def _transform_and_inspect(
    values: np.ndarray, basis: np.ndarray, ranks: bool, pool: Pool
) -> tuple[np.ndarray, np.ndarray]:
    """Which genes have nothing left to test, and each gene's excess kurtosis."""
    constant = np.empty(len(values), bool)
    kurtosis = np.empty(len(values))

    def inspect(rows: slice) -> None:
        filled = _mean_filled(values[rows])
        constant[rows] = is_constant(filled) | _explained(filled, basis)
        if ranks:
            values[rows] = transforms.rank_normal(values[rows])
            filled = _mean_filled(values[rows])
            constant[rows] |= _explained(filled, basis)
        with np.errstate(all="ignore"):
            kurtosis[rows] = transforms.excess_kurtosis(filled)

    pool.each(inspect, row_spans(values.shape))
    return constant, kurtosis


def _mean_filled(values: np.ndarray) -> np.ndarray:
    """With each row's mean where it is missing; zeros for a row that is all missing."""
    missing = np.isnan(values)
    if not missing.any():
        return values
    observed = np.maximum(1, np.count_nonzero(~missing, axis=1, keepdims=True))
    return np.where(missing, np.nansum(values, axis=1, keepdims=True) / observed, values)


def _explained(values: np.ndarray, basis: np.ndarray) -> np.ndarray:
    centred = values - values.mean(axis=1, keepdims=True)
    left = np.square(project(centred, basis)).sum(axis=1)
    return left <= EXPLAINED_GENE * np.square(centred).sum(axis=1)


def _identical_samples(values: np.ndarray, samples: list[str]) -> list[str]:
    first_with: dict[bytes, str] = {}
    pairs = []
    for name, column in zip(samples, values.T, strict=True):
        first = first_with.setdefault(column.tobytes(), name)
        if first != name and len(np.unique(column)) >= _FEWEST_DISTINCT_VALUES:
            pairs.append(f"{first} and {name}")
    return pairs


def _are_counts(values: np.ndarray) -> bool:
    seen = values[~np.isnan(values)]
    if not len(seen):
        return False
    whole = not (seen % 1).any()
    return bool(whole and seen.min() >= 0 and seen.max() > _LEAST_TOP_COUNT)
