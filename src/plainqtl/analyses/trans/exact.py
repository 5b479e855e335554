"""The plain-t test of the pairs that passed the screen, in float64 and under each gene's own Λ."""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from plainqtl.analyses.trans.adjustment import Adjustment
from plainqtl.analyses.trans.screening import Candidates
from plainqtl.products.precision import Precision
from plainqtl.runtime.pool import Pool, row_spans, spans
from plainqtl.scan.targets import Target

_GENES_PER_TASK = 128
_LEAST_LEFT = 1e-15  # of y′u, by a variant that explains a whole gene


class GeneTests(NamedTuple):
    """Of one gene's candidates. Slopes are of the minor allele, in units of the gene's spread."""

    column: int
    pairs: slice  # among the candidates
    adjusted: np.ndarray  # u
    slope: np.ndarray
    slope_se: np.ndarray
    t2: np.ndarray


def exact_tests(candidates: Candidates, adjustment: Adjustment, pool: Pool) -> Iterator[GeneTests]:
    """The candidates are sorted by column."""
    for targets in adjustment.targets(np.unique(candidates.columns)):
        sharers: dict[Precision, dict[int, Target]] = defaultdict(dict)
        for column, target in targets.items():
            sharers[target.shared][column] = target
        tasks = [
            dict(members[part])
            for members in (list(own.items()) for own in sharers.values())
            for part in spans(len(members), _GENES_PER_TASK)
        ]
        for tests in pool.map(partial(_under_one_precision, candidates), tasks):
            yield from tests


def _under_one_precision(candidates: Candidates, targets: dict[int, Target]) -> list[GeneTests]:
    dosages = candidates.variants.dosages
    starts = np.searchsorted(candidates.columns, list(targets))
    stops = np.searchsorted(candidates.columns, list(targets), "right")
    pairs = [slice(start, stop) for start, stop in zip(starts, stops, strict=True)]
    needed = np.unique(np.concatenate([candidates.rows[own] for own in pairs]))
    shared = next(iter(targets.values())).shared
    shared_forms = np.empty(len(dosages))
    for part in row_spans((len(needed), dosages.shape[1])):
        whitened = shared.whiten(dosages[needed[part]])
        shared_forms[needed[part]] = np.einsum("ij,ij->i", whitened, whitened)

    tests = []
    for (column, target), own in zip(targets.items(), pairs, strict=True):
        rows = candidates.rows[own]
        x = dosages[rows].astype(float)
        products = x @ target.adjusted
        forms = shared_forms[rows]
        if len(target.extras):
            forms = forms + np.square(x @ target.extras.T).sum(axis=1)
        slope = products / forms
        left = np.maximum(target.total - slope * products, _LEAST_LEFT * target.total)
        slope_se = np.sqrt(target.kappa * left / ((target.dimensions - 1) * forms))
        t2 = slope * products / (left * target.kappa)
        tests.append(GeneTests(column, own, target.adjusted, slope, slope_se, t2))
    return tests
