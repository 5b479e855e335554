"""The nulls that groups and tied genes derive from shared samples, beside their own permutations.

The values are independent from gene to gene, so that decoys and permutations mean the same, and any
difference is the derivation's. Effects of many sizes spread the p-values.
"""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks.cohorts import RARE, cohort_files, simulated
from benchmarks.common import Findings, Setup
from benchmarks.loaded_cohort import WINDOW, LoadedCohort

_DECOYS = 10_000
_LENGTH = 20_000_000
_RANGES = ((0.01, 0.3), (1e-5, 0.01))  # of the permutations' p-value
_TOLERATED = {"pval_beta": 1.25, "pval_weighted": 1.25}  # the median ratio, and squared far out
_MEMBERS = 240  # in all the groups of one case
_FEWEST_GROUPS, _MOST_GROUPS = 16, 60
_TIED_GENES = 80  # of one case

Draw = Callable[[np.random.Generator, int, int], np.ndarray]


def _equally(correlation: float) -> Draw:
    def draw(rng: np.random.Generator, members: int, samples: int) -> np.ndarray:
        common, own = rng.normal(size=samples), rng.normal(size=(members, samples))
        return correlation**0.5 * common + (1 - correlation) ** 0.5 * own

    return draw


def _shares(rng: np.random.Generator, members: int, samples: int) -> np.ndarray:
    amounts = np.exp(rng.normal(0, 2, (members, 1)) + rng.normal(size=(members, samples)))
    return amounts / amounts.sum(axis=0)


class Case(NamedTuple):
    members: int
    draw: Draw
    spread: int = 0  # of the members' positions, in bases
    zeros: tuple[float, float] = (0, 0)  # the range of each member's share of them


GROUPS = {
    "2 that sum to one": Case(2, _shares),
    "5 that sum to one": Case(5, _shares),
    "5 independent": Case(5, _equally(0)),
    "5, correlation 0.5": Case(5, _equally(0.5)),
    "5, correlation 0.9": Case(5, _equally(0.9)),
    "5 identical": Case(5, _equally(1)),
    "5, correlation 0.9, over 100 kb": Case(5, _equally(0.9), spread=100_000),
    "5, correlation 0.99, over 2 Mb": Case(5, _equally(0.99), spread=2_000_000),
    "5, correlation 0.8, 0-90% zeros": Case(5, _equally(0.8), zeros=(0, 0.9)),
    "50 independent": Case(50, _equally(0)),
    "50, correlation 0.9": Case(50, _equally(0.9)),
}
TIED = {
    f"{low:.0%} to {high:.0%} zeros": Case(1, _equally(0), zeros=(low, high))
    for low, high in [(0.32, 0.6), (0.6, 0.85), (0.85, 0.97)]
}


def groups(findings: Findings, setup: Setup) -> None:
    counts = {
        name: int(np.clip(_MEMBERS // case.members, _FEWEST_GROUPS, _MOST_GROUPS))
        for name, case in GROUPS.items()
    }
    _compare(findings, setup, GROUPS, counts)


def tied_genes(findings: Findings, setup: Setup) -> None:
    _compare(findings, setup, TIED, dict.fromkeys(TIED, _TIED_GENES))


def _compare(
    findings: Findings, setup: Setup, cases: dict[str, Case], counts: dict[str, int]
) -> None:
    tables = [_both_ways(setup, seed, cases, counts) for seed in range(setup.seeds)]
    ours, permuted = (pd.concat(own, ignore_index=True) for own in zip(*tables, strict=True))
    for name in cases:
        cells: dict[str, Any] = {}
        met = True
        in_case = ours.group_id.str.startswith(f"{name}/")
        for column, tolerated in _TOLERATED.items():
            for power, (low, high) in enumerate(_RANGES, 1):
                chosen = in_case & permuted[column].between(low, high)
                ratios = (ours[column] / permuted[column])[chosen]
                lower, median, upper = ratios.quantile([0.1, 0.5, 0.9])
                cells[f"{column}, {low:g} to {high:g}"] = f"{median:.2f} ({lower:.2f}-{upper:.2f})"
                met &= not abs(np.log(median)) > power * np.log(tolerated)
        findings.add(name, cells, met)


def _both_ways(
    setup: Setup, seed: int, cases: dict[str, Case], counts: dict[str, int]
) -> list[pd.DataFrame]:
    shape = {"chromosomes": 2, "genotyped": 1, "genes": 20, "variants": 5000, "length": _LENGTH}
    folder = simulated(setup.work, seed, samples=setup.samples, rare=RARE, **shape)
    cohort = LoadedCohort.read(**cohort_files(folder))
    rng = np.random.default_rng([seed, 13])
    places, values = zip(*_phenotypes(cohort, rng, cases, counts), strict=True)
    genes = pd.concat(places, ignore_index=True)
    genes.index = "p" + genes.index.astype(str)
    groups_file = setup.work / "groups.tsv"
    genes.pop("group").to_csv(groups_file, sep="\t", header=False)
    cohort.genes = genes
    return [
        _groups_table(cohort, setup.work, np.concatenate(values), groups_file, null)
        for null in ("auto", "permutation")
    ]


def _groups_table(
    cohort: LoadedCohort, work: Path, values: np.ndarray, groups_file: Path, null: str
) -> pd.DataFrame:
    options = {"model": "none", "prior": "gtex", "kinship": "none", "null": null}
    results = cohort.run(work, values, phenotype_groups=groups_file, **options)
    return pd.read_parquet(results / "groups.parquet").dropna(subset="pval_beta")


def _phenotypes(
    cohort: LoadedCohort, rng: np.random.Generator, cases: dict[str, Case], counts: dict[str, int]
) -> Iterator[tuple[pd.DataFrame, np.ndarray]]:
    """Each group's places and values, and last the decoys'."""
    samples = len(cohort.samples)
    common = cohort.variants[abs(cohort.dosages.mean(axis=1) - 1) <= 0.8]
    common = common[common.pos.between(WINDOW, _LENGTH - 3 * WINDOW)]
    for name, case in cases.items():
        for number in range(counts[name]):
            causal = rng.choice(common.index)
            tss = common.pos[causal] + rng.integers(100_000)
            ends = tss + rng.integers(case.spread + 1, size=case.members)
            values = case.draw(rng, case.members, samples)
            zeros = rng.uniform(*case.zeros, (case.members, 1))
            if case.draw is _shares:
                values = stats.norm.ppf(stats.rankdata(values, axis=1) / (samples + 1))
            signs = np.where(values @ values[0] < -samples / 3, -1, 1)[:, None]
            effect = rng.uniform(2, 6) / samples**0.5 * cohort.standardised_dosages([causal])
            reached = np.abs(values @ values[0])[:, None] > 0.7 * samples  # the first, and its like
            values = values + signs * reached * effect
            ordered = np.sort(values, axis=1)
            floors = np.take_along_axis(ordered, (zeros * samples).astype(int), axis=1)
            yield (
                _places(common.chrom[causal], ends, f"{name}/{number}"),
                np.maximum(values, floors),
            )
    names = [f"decoy{number}" for number in range(_DECOYS)]
    others = np.repeat(["elsewhere1", "elsewhere2"], _DECOYS // 2)
    yield _places(others, np.arange(1, _DECOYS + 1), names), rng.normal(size=(_DECOYS, samples))


def _places(chrom: Any, ends: np.ndarray, group: Any) -> pd.DataFrame:
    return pd.DataFrame({"chrom": chrom, "start": ends - 1, "end": ends, "group": group})
