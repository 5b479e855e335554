"""Checks of `network`."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd

import plainqtl
from benchmarks.common import Findings, Setup
from plainqtl.networks.conditions import Condition
from plainqtl.networks.differences import LEVEL, compare
from plainqtl.networks.network import fit_edges
from plainqtl.networks.tuning import CrossValidation
from plainqtl.runtime.pool import Pool
from plainqtl.stats.transforms import rank_normal

# Of an independent implementation, for every n-th gene: ridge, fusion, fused, separate, pooled.
_EXPECTED = {
    90: (3.16, 10, -57.51, -57.92, -58.86),
    45: (3.16, 31.6, -106.39, -107.96, -108.86),
    18: (10, 100, -243.86, -249.13, -247.61),
}
_KEYS = ("ridge", "fusion", "fused", "separate", "pooled")
_GENES, _EDGES, _SHARED_EDGES = 50, 50, 40
_COVARIATES = 10
_RUNS_PER_SEED = {"edges": 10, "differences": 100}
_STANDARD_ERRORS = 2.5  # by which a rate may exceed its level
_WITHIN_DONOR = 0.6  # the correlation of a donor's two samples


def yeast(findings: Findings, setup: Setup) -> None:
    files = {
        x: setup.reference(f"data/yeast/expression.{x}.bed.gz") for x in ("glucose", "ethanol")
    }
    ids = sorted(pd.read_table(files["glucose"], usecols=[3]).iloc[:, 0])
    for step, expected in _EXPECTED.items():
        out = setup.work / "network"
        plainqtl.network(expression=files, genes=ids[::step], out=out, overwrite=True, quiet=True)
        summary = json.loads((out / "summary.json").read_text())
        found = [summary[key] for key in _KEYS]
        met = np.allclose(found[:2], expected[:2], 0.01) and np.allclose(
            found[2:], expected[2:], 0, 0.01
        )
        cells = {key: f"{value:.2f}" for key, value in zip(_KEYS, found, strict=True)}
        (test,) = summary["global_tests"]
        cells |= {"global p": test["pval"], "edges that differ": test["differing_edges"]}
        findings.add(f"{summary['genes']} genes", cells, met)


def _precision(entries: np.ndarray, genes: int) -> np.ndarray:
    """With these off-diagonal entries, and the least diagonal that keeps it well conditioned."""
    matrix = np.zeros((genes, genes))
    matrix[np.triu_indices(genes, 1)] = entries
    matrix += matrix.T
    return matrix + (0.3 - np.linalg.eigvalsh(matrix)[0]) * np.eye(genes)


def _two_networks(random: np.random.Generator, genes: int, shared: int, edges: int) -> np.ndarray:
    """[2, pairs] off-diagonal entries."""
    pairs = random.permutation(genes * (genes - 1) // 2)
    weights = random.choice([-1, 1], len(pairs)) * random.uniform(0.5, 1, len(pairs))
    entries = np.zeros((2, len(pairs)))
    for own, first in zip(entries, (shared, edges), strict=True):
        chosen = np.concatenate([pairs[:shared], pairs[first : first + edges - shared]])
        own[chosen] = weights[chosen]
    return entries


def _conditions(
    random: np.random.Generator, entries: np.ndarray, genes: int, donors: int, paired: int
) -> list[Condition]:
    """Each has covariates of its own, with effects."""
    noise = random.standard_normal((2, genes, donors))
    noise[1, :, :paired] *= np.sqrt(1 - _WITHIN_DONOR**2)
    noise[1, :, :paired] += _WITHIN_DONOR * noise[0, :, :paired]
    conditions = []
    for name, own, draws in zip("ab", entries, noise, strict=True):
        values = np.linalg.cholesky(np.linalg.inv(_precision(own, genes))) @ draws
        covariates = random.standard_normal((_COVARIATES, donors))
        values += 0.15 * random.standard_normal((genes, _COVARIATES)) @ covariates
        ids = [f"{i:04d}{name * (i >= paired)}" for i in range(donors)]
        conditions.append(Condition(name, ids, rank_normal(values), covariates))
    return conditions


def selected_edges(findings: Findings, setup: Setup) -> None:
    """Selection answers for pairs that are an edge nowhere, and confirmation for each condition."""
    with Pool() as pool:
        for donors, paired in ((109, 0), (109, 109), (400, 0), (400, 400)):
            runs = range(_RUNS_PER_SEED["edges"] * setup.seeds)
            shares = pd.DataFrame([_edge_shares(donors, paired, seed, pool) for seed in runs])
            cells = shares.mean().to_dict()
            judged = shares[["selected: in no condition", "confirmed: false"]]
            met = bool((judged.mean() <= 0.05 + _STANDARD_ERRORS * judged.sem()).all())
            findings.add(f"{donors} donors, {paired} paired", cells, met)


def _edge_shares(donors: int, paired: int, seed: int, pool: Pool) -> dict[str, float]:
    random = np.random.default_rng([donors, paired, seed])
    entries = _two_networks(random, _GENES, _SHARED_EDGES, _EDGES)
    conditions = _conditions(random, entries, _GENES, donors, paired)
    tuning = CrossValidation(conditions, pool).search()
    fused = fit_edges(conditions, tuning, 0.05)
    alone = fit_edges(conditions, replace(tuning, ridge=tuning.separate_ridge, fusion=0), 0.05)
    is_edge = entries != 0
    shares = {}
    calls = {"selected": fused.selected, "confirmed": fused.confirmed, "unfused": alone.selected}
    for name, called in calls.items():
        shares[f"{name}: found"] = called[is_edge].mean()
        shares[f"{name}: false"] = called[~is_edge].sum() / max(1, called.sum())
    nowhere = fused.selected[:, ~is_edge.any(axis=0)].sum()
    return shares | {"selected: in no condition": nowhere / max(1, fused.selected.sum())}


def differences(findings: Findings, setup: Setup) -> None:
    """20 genes with 20 edges, and 100 donors a condition."""
    runs = _RUNS_PER_SEED["differences"] * setup.seeds
    allowed = LEVEL + _STANDARD_ERRORS * np.sqrt(LEVEL * (1 - LEVEL) / runs)
    with Pool() as pool:
        for paired, shared, count in (
            (100, 20, runs),
            (50, 20, runs),
            (0, 20, runs),
            (100, 15, runs // 5),
        ):
            rejected = []
            for seed in range(count):
                random = np.random.default_rng([paired, shared, seed])
                entries = _two_networks(random, 20, shared, 20)
                found = compare(*_conditions(random, entries, 20, 100, paired), 3, seed, pool)
                rejected.append((found.pvalue <= LEVEL, found.pvalues.min() <= LEVEL))
            whole, any_edge = np.mean(rejected, axis=0).tolist()
            cells = {"runs": count, "whole network rejected": whole, "any edge": any_edge}
            met = max(whole, any_edge) <= allowed if shared == 20 else None
            findings.add(f"{paired} paired, {shared} of 20 edges shared", cells, met)
