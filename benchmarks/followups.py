"""Groups, interactions and independent signals, against known truth."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import plainqtl
from benchmarks.cohorts import cohort_files, qtltools_example, simulated
from benchmarks.common import Findings, Setup
from benchmarks.loaded_cohort import WINDOW, LoadedCohort, squared_correlations, standardised
from benchmarks.models import CALLERS
from benchmarks.scoring import FDR, MOST_FALSE, near_five_percent

USUAL_MODELS = ["cmk", "pca"]
BACKGROUND = {"genes": 2000, "egene_share": 0}


def _seeds(setup: Setup) -> range:
    return range(1, setup.seeds + 1)


def _backgrounds(setup: Setup) -> Iterator[tuple[LoadedCohort, np.random.Generator]]:
    """Cohorts with hidden factors and no eQTL; each gene has about unit variance."""
    for seed in _seeds(setup):
        folder = simulated(setup.work, seed, samples=setup.samples, **BACKGROUND)
        yield LoadedCohort.read(**cohort_files(folder)), np.random.default_rng([seed, 99])


def _add_uniformity(
    findings: Findings, name: str, pvalues: list[float], more: dict[str, Any] | None = None
) -> None:
    cells: dict[str, Any] = {"nulls": len(pvalues)}
    for level in (0.5, 0.05, 0.01, 0.001):
        cells[f"p < {level}"] = np.mean(np.less(pvalues, level))
    findings.add(name, cells | (more or {}), near_five_percent(cells["p < 0.05"]))


def groups(findings: Findings, setup: Setup) -> None:
    """Null groups of about three members, with a shared TSS."""
    tables: dict[str, list[pd.DataFrame]] = defaultdict(list)
    groups_file = setup.work / "groups.tsv"
    for cohort, rng in _backgrounds(setup):
        starts_chromosome = ~cohort.genes.chrom.duplicated()
        starts_group = (rng.random(len(cohort.genes)) < 1 / 3) | starts_chromosome
        group = starts_group.cumsum()
        cohort.genes = cohort.genes.groupby(group).transform("first")
        ("group" + group.astype(str)).to_csv(groups_file, sep="\t", header=False)

        in_common = standardised(cohort.values.groupby(group).transform("sum").to_numpy())
        amounts = np.exp(cohort.values)
        totals = amounts.groupby(group).transform("sum")
        correlated = 0.45 * cohort.values + 0.9 * in_common
        floors = stats.norm.ppf(rng.uniform(0, 0.8, (len(correlated), 1)))
        cases = {
            "correlated": correlated,
            "correlated, 0-80% zeros": np.maximum(standardised(correlated.to_numpy()), floors),
            "shares of a total": amounts / (0.2 + totals),
        }
        for case, values in cases.items():
            for model in setup.models or USUAL_MODELS:
                results = cohort.run(
                    setup.work,
                    values,
                    null_samples=1000,
                    transform="rank-normal",
                    phenotype_groups=groups_file,
                    **CALLERS[model],
                )
                tables[f"{case}, {model}"].append(pd.read_parquet(results / "groups.parquet"))
    for name, found in tables.items():
        for column in ("pval_beta", "pval_weighted"):
            _add_uniformity(findings, f"{name}, {column}", list(pd.concat(found)[column].dropna()))


def interactions(findings: Findings, setup: Setup) -> None:
    """Every gene has an eQTL and an effect of the variable. One in ten has an interaction too."""
    pvalues: dict[str, list[float]] = defaultdict(list)
    discovered: dict[str, list[bool]] = defaultdict(list)
    for cohort, rng in _backgrounds(setup):
        background = cohort.values.to_numpy()
        genes, people = background.shape
        x = np.array([rng.choice(near) for near in cohort.common_near_genes()])
        main_effects = rng.choice([-1, 1], (genes, 1)) * rng.uniform(0.2, 0.8, (genes, 1))
        interacts = np.arange(genes) % 10 == 0
        interaction_effects = np.where(interacts, 0.4, 0.0)[:, None]
        treated = rng.random(people) < 0.3
        noisier_if_treated = np.where(treated, 2 * background, background)
        strongest_factor = np.linalg.svd(background, full_matrices=False).Vh[0]
        skewed = rng.gamma(2, 1, people)
        cases = {
            "skewed variable": (skewed, background),
            "two groups, unequal noise": (treated.astype(float), noisier_if_treated),
            "a hidden factor": (strongest_factor, background),
            "noise that grows with the genotype": (skewed, background * np.exp(0.3 * x)),
        }
        for case, (variable, noise) in cases.items():
            z = standardised(variable)
            variable_effects = rng.normal(0, 0.3, (genes, 1))
            values = noise + (main_effects + interaction_effects * z) * x + variable_effects * z
            path = cohort.write_variable(setup.work, variable)
            for model in setup.models or USUAL_MODELS:
                results = cohort.run(
                    setup.work, values, null_samples=100, interaction=path, **CALLERS[model]
                )
                table = pd.read_parquet(results / "interaction_genes.parquet")
                table = table.set_index("phenotype_id").loc[cohort.genes.index]
                pvalues[f"{case}, {model}"].extend(table.pval_beta[~interacts].dropna())
                discovered[f"{case}, {model}"].extend(table.qval[interacts] <= FDR)
    for name, found in pvalues.items():
        _add_uniformity(findings, name, found, {"real ones found": np.mean(discovered[name])})


def example_interactions(findings: Findings, setup: Setup) -> None:
    """Real eQTLs and real noise, with a random variable, which interacts with nothing."""
    cohort = LoadedCohort.read(**qtltools_example(setup.work))
    pvalues: dict[str, list[float]] = defaultdict(list)
    for seed in _seeds(setup):
        variable = np.random.default_rng(seed).gamma(2, 1, len(cohort.samples))
        path = cohort.write_variable(setup.work, variable)
        for transform in ("rank-normal", "none"):
            results = cohort.run(
                setup.work,
                cohort.values,
                model="none",
                transform=transform,
                null_samples=10,
                window=WINDOW // 4,
                interaction=path,
            )
            table = pd.read_parquet(results / "interaction_genes.parquet")
            pvalues[f"--transform {transform}"].extend(table.pval_beta.dropna())
    for name, found in pvalues.items():
        _add_uniformity(findings, name, found)


def _plant_signals(
    cohort: LoadedCohort, rng: np.random.Generator
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Half of the genes stay null, a quarter get one causal variant, and a quarter two unlinked.

    Returns the new values, and by gene the standardised dosages of its causal variants.
    """
    values = cohort.values.to_numpy().copy()
    causal = {}
    for gene, near in enumerate(cohort.common_near_genes()):
        first = rng.choice(near)
        if gene % 4 == 0:
            chosen = np.array([first])
            sizes = rng.uniform(0.2, 1, 1)
        elif gene % 4 == 2:
            unlinked = near[squared_correlations(near, first) < 0.02]
            chosen = np.array([first, rng.choice(unlinked)])
            sizes = rng.uniform(0.5, 0.8, 2)
        else:
            continue
        signs = rng.choice([-1, 1], len(sizes))
        values[gene] += (sizes * signs) @ chosen
        causal[cohort.genes.index[gene]] = chosen
    return values, causal


def signals(findings: Findings, setup: Setup) -> None:
    """How often a second signal is invented, and how often a real one is found."""
    models = setup.models or USUAL_MODELS
    given_a_second: dict[str, list[bool]] = defaultdict(list)
    both_found: dict[str, list[bool]] = defaultdict(list)
    for cohort, rng in _backgrounds(setup):
        values, causal = _plant_signals(cohort, rng)
        for model in models:
            results = cohort.run(setup.work, values, **CALLERS[model])
            table = pd.read_parquet(plainqtl.call_independent(results, overwrite=True))
            all_leads = cohort.standardised_dosages(table.variant_id)
            rows = table.groupby("phenotype_id").indices
            for gene, chosen in causal.items():
                leads = all_leads[rows.get(gene, [])]
                if len(chosen) == 2:
                    tagged = squared_correlations(chosen, leads) > 0.5
                    both_found[model].append(tagged.any(axis=1).all())
                elif len(leads):
                    given_a_second[model].append(len(leads) > 1)
    for model in models:
        cells = {
            "eGenes with one": len(given_a_second[model]),
            "given a second": np.mean(given_a_second[model]),
            "genes with two": len(both_found[model]),
            "both found": np.mean(both_found[model]),
        }
        met = cells["given a second"] <= MOST_FALSE and cells["both found"] >= 0.95
        findings.add(model, cells, met)
