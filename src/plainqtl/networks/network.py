"""From the conditions to their networks, the tests between them, and the tables of both."""

import math
from dataclasses import dataclass
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from plainqtl.networks import differences, edges
from plainqtl.networks.conditions import Condition, Study
from plainqtl.networks.differences import Comparison
from plainqtl.networks.records import Difference, Edge
from plainqtl.networks.settings import NetworkSettings
from plainqtl.networks.tuning import FOLDS, CrossValidation, Tuning, fused_ridge, solved
from plainqtl.runtime.log import log, timed
from plainqtl.runtime.pool import Pool
from plainqtl.stats.fused_ridge import partial_correlations
from plainqtl.store.rows import schema_of

_MATRICES_OF_A_FIT = 32  # for each condition; most are Anderson mixing's
_BYTES_PER_ROW = 80


class Edges(NamedTuple):
    """[conditions, pairs of genes], with the pairs in the order of `np.triu_indices`."""

    precisions: np.ndarray
    correlations: np.ndarray  # partial
    selected: np.ndarray
    confirmed: np.ndarray


@dataclass(frozen=True)
class Networks:
    study: Study
    tuning: Tuning
    edges: Edges
    comparisons: list[Comparison]

    @property
    def names(self) -> list[str]:
        return [condition.name for condition in self.study.conditions]

    @property
    def pairs(self) -> tuple[np.ndarray, ...]:
        return np.triu_indices(len(self.study.genes), 1)

    def edge_table(self) -> pa.Table:
        parts = zip(self.names, *self.edges, strict=True)
        return pa.concat_tables(self._table(Edge, [name], values) for name, *values in parts)

    def difference_table(self) -> pa.Table:
        return pa.concat_tables(
            self._table(Difference, [own.first, own.second], [own.differences, own.pvalues])
            for own in self.comparisons
        )

    def _table(self, row: type, names: list[str], values: list[np.ndarray]) -> pa.Table:
        genes = pa.array(self.study.genes, pa.string())
        columns = [pa.repeat(name, len(values[0])) for name in names]
        columns += [genes.take(side) for side in self.pairs]
        columns += [pa.array(own, from_pandas=True) for own in values]
        return pa.table(columns, schema=schema_of(row))

    def summary(self) -> dict[str, Any]:
        conditions = {
            condition.name: {"samples": len(condition.donors), "edges": int(selected.sum())}
            for condition, selected in zip(self.study.conditions, self.edges.selected, strict=True)
        }
        tests = [
            {
                "condition_a": own.first,
                "condition_b": own.second,
                "shared_donors": own.shared_donors,
                "pval": None if math.isnan(own.pvalue) else own.pvalue,
                "differing_edges": int(np.sum(own.pvalues <= differences.LEVEL)),
            }
            for own in self.comparisons
        ]
        return vars(self.tuning) | {
            "genes": len(self.study.genes),
            "dropped_genes": self.study.dropped,
            "conditions": conditions,
            "shared_edges": int(self.edges.selected.all(axis=0).sum()),
            "global_tests": tests,
        }


def learn_networks(study: Study, asked: NetworkSettings, seed: int, pool: Pool) -> Networks:
    with timed("Cross-validation"):
        validation = CrossValidation(study.conditions, pool)
        if asked.ridge is None or asked.fusion is None:
            tuning = validation.search()
            log.info(f"It chose --ridge {tuning.ridge:.3g} --fusion {tuning.fusion:.3g}.")
        else:
            tuning = validation.at(asked.ridge, asked.fusion)
    fitted = fit_edges(study.conditions, tuning, asked.fdr)
    if len(study.genes) < edges.FEWEST_GENES:
        log.warning(
            f"Edges are selected by how far they stand out from the other pairs, which takes "
            f"{edges.FEWEST_GENES} genes or more. With {len(study.genes)}, do not trust `selected`."
        )
    with timed("Testing the differences"):
        comparisons = [
            differences.compare(first, second, tuning.separate_ridge, seed, pool)
            for first, second in combinations(study.conditions, 2)
        ]
    for own in comparisons:
        if math.isnan(own.pvalue):
            log.warning(
                f"{own.first} and {own.second} are not compared: the covariates of both leave "
                f"fewer than {differences.FEWEST_ROWS} degrees of freedom. Give fewer covariates."
            )
    return Networks(study, tuning, fitted, comparisons)


def fit_edges(conditions: list[Condition], tuning: Tuning, fdr: float) -> Edges:
    of_conditions = [condition.correlations() for condition in conditions]
    fused = solved(fused_ridge(of_conditions, tuning.ridge, tuning.fusion))
    separate = solved(fused_ridge(of_conditions, tuning.separate_ridge, 0))
    correlations = np.array([partial_correlations(own) for own in fused])
    selected = np.array([edges.select_edges(own, fdr) for own in correlations])
    supported = [
        edges.has_own_support(own, partial_correlations(alone))
        for own, alone in zip(correlations, separate, strict=True)
    ]
    first, second = np.triu_indices(fused.shape[1], 1)
    return Edges(fused[:, first, second], correlations, selected, selected & np.array(supported))


def memory_needed(study: Study, threads: int) -> float:
    """In bytes."""
    conditions, cells = len(study.conditions), len(study.genes) ** 2
    matrices = conditions * (FOLDS + _MATRICES_OF_A_FIT * min(threads, FOLDS))
    rows = conditions * (conditions + 1) / 2 * cells / 2
    return 8 * matrices * cells + _BYTES_PER_ROW * rows
