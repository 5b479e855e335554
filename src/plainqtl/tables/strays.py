"""Find, by their values, the columns that stand among the samples and are none."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from plainqtl.errors import InputError, some
from plainqtl.runtime.log import log
from plainqtl.runtime.pool import row_spans

_FEWEST_GENES = 10  # with fewer, a sample can match a pattern by chance
_FEWEST_SAMPLES = 4
_GENES_TO_CORRELATE = range(100, 5001)  # fewer say nothing, and more add nothing
_LEAST_USUAL_CORRELATION = 0.7
_STRAY_CORRELATION = 0.7  # of the usual one
_LEAST_REAL_POSITION = 100
_STRAY_SIZE = 100  # times the usual size of a sample's values


def check_expression_columns(
    values: np.ndarray, samples: Sequence[str], genes: pd.DataFrame, path: Path
) -> None:
    """Refuse strands, lengths and positions; warn of a column on a scale of its own."""
    if len(genes) < _FEWEST_GENES or len(samples) < _FEWEST_SAMPLES:
        return
    start, end = genes.start.to_numpy(), genes.end.to_numpy()
    has_bodies = (end - start > 2).any()
    has_positions = np.median(start) > _LEAST_REAL_POSITION  # values can be near dummy ones
    found: dict[str, list[str]] = {"strands": [], "lengths": [], "positions": []}
    for index in _suspects(values, start, end):
        name, column = samples[index], values[:, index].copy()
        if (np.abs(column) == 1).all() and column.min() < column.max():
            found["strands"].append(name)
        elif has_bodies and (np.abs(column - (end - start)) <= 1).all():
            found["lengths"].append(name)
        elif has_positions and (np.minimum(abs(column - start), abs(column - end)) <= 1).all():
            found["positions"].append(name)
    for what, names in found.items():
        if 0 < len(names) <= len(samples) / 2:
            raise InputError(
                f"{path}: column {some(names)} holds the genes' {what}, and is no sample. Give it "
                "a heading that says so (strand, length or tss), or remove it."
            )
    sizes = _mean_sizes(values)
    usual = np.median(sizes)
    if usual > 0 and (large := np.flatnonzero(sizes > _STRAY_SIZE * usual)).size:
        _warn(
            path,
            [samples[i] for i in large.tolist()],
            "has far larger values than the other samples",
        )


def _suspects(values: np.ndarray, start: np.ndarray, end: np.ndarray) -> list[int]:
    """The columns that the first genes do not clear of being strands, lengths or positions."""
    first = slice(_FEWEST_GENES)
    top = values[first].T
    is_like = np.abs(top) == 1
    for pattern in (end - start, start, end):
        is_like |= np.abs(top - pattern[first]) <= 1
    return np.flatnonzero(is_like.all(axis=1)).tolist()


def _mean_sizes(values: np.ndarray) -> np.ndarray:
    """Each column's mean absolute value, among those that are finite."""
    totals = np.zeros(values.shape[1])
    counts = np.zeros(values.shape[1])
    for rows in row_spans(values.shape):
        sizes = np.abs(values[rows])
        is_finite = np.isfinite(sizes)
        totals += sizes.sum(axis=0, where=is_finite)
        counts += is_finite.sum(axis=0)
    return totals / np.maximum(counts, 1)


def check_count_columns(counts: np.ndarray, samples: Sequence[str], path: Path) -> None:
    """Libraries agree on which genes are abundant. A length or a numeric id does not."""
    if len(counts) < _GENES_TO_CORRELATE.start or len(samples) < _FEWEST_SAMPLES:
        return
    step = 1 + len(counts) // _GENES_TO_CORRELATE.stop
    ranks = pd.DataFrame(counts[::step]).rank().to_numpy(copy=True)
    ranks -= ranks.mean(axis=0)
    profile = np.median(ranks, axis=1)
    profile -= profile.mean()
    norms = np.linalg.norm(ranks, axis=0) * np.linalg.norm(profile)
    correlations = np.divide(profile @ ranks, norms, out=np.zeros(len(samples)), where=norms > 0)
    usual = np.median(correlations)
    strays = np.flatnonzero(correlations < _STRAY_CORRELATION * usual).tolist()
    if usual > _LEAST_USUAL_CORRELATION and strays:
        _warn(path, [samples[i] for i in strays], "does not rank the genes as the other samples do")


def _warn(path: Path, names: list[str], sign: str) -> None:
    log.warning(
        "%s: column %s %s. If it is no sample but, say, a length or an id, remove it or leave it "
        "out with --samples.",
        path, some(names), sign,
    )  # fmt: skip
