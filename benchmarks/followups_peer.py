"""Interactions and independent signals, against tensorQTL on the QTLtools example."""

import subprocess
from typing import Any

import numpy as np
import pandas as pd

import plainqtl
from benchmarks.cohorts import qtltools_example
from benchmarks.common import AS_THE_PEERS, Findings, Setup
from benchmarks.loaded_cohort import LoadedCohort, squared_correlations
from benchmarks.scoring import FDR, tested_genes

TOLERANCE = 1e-3  # relative; tensorQTL computes in float32


def _example(setup: Setup) -> LoadedCohort:
    """The QTLtools example, with genotypes and covariates also in forms that tensorQTL reads."""
    cohort = LoadedCohort.read(**qtltools_example(setup.work))
    cohort.known_covariates().to_csv(setup.work / "covariates.tsv", sep="\t")
    variants = cohort.variants
    places = {
        "chr": variants.chrom,
        "start": variants.pos - 1,
        "end": variants.pos,
        "id": variants.index,
    }
    calls = pd.DataFrame(cohort.dosages, variants.index, cohort.samples)
    pd.DataFrame(places).join(calls).to_parquet(setup.work / "calls.bed.parquet", index=False)
    return cohort


def _run_tensorqtl(setup: Setup, mode: str, *flags: Any) -> None:
    """In the work folder, on the files that `_example` and the cohort's last run left there."""
    assert setup.tensorqtl is not None
    words = [setup.tensorqtl.absolute(), "-m", "tensorqtl"]
    words += ["calls.bed.parquet", "expression.bed", "peer", "--covariates", "covariates.tsv"]
    words += ["--seed", 1, "--mode", mode, *flags]
    done = subprocess.run(
        [str(word) for word in words], cwd=setup.work, capture_output=True, text=True
    )
    if done.returncode:
        raise SystemExit(f"tensorQTL failed:\n{done.stderr[-2000:]}")


def _largest_differences(ours: pd.DataFrame, theirs: pd.DataFrame, term: str) -> dict[str, float]:
    """A slope near zero has no relative error, so it is taken against its standard error."""
    slope, error, pvalue = f"b_{term}", f"b_{term}_se", f"pval_{term}"
    scale = np.maximum(abs(theirs[slope]), theirs[error])
    differences = {
        "slope": abs(ours[slope] - theirs[slope]) / scale,
        "se": abs(ours[error] / theirs[error] - 1),
        "p": abs(ours[pvalue] / theirs[pvalue] - 1),
    }
    return {name: float(values.max(skipna=False)) for name, values in differences.items()}


def interactions(findings: Findings, setup: Setup) -> None:
    """Every tenth gene, with a random variable."""
    cohort = _example(setup)
    cohort.genes = cohort.genes[::10]
    cohort.values = cohort.values[::10]
    rng = np.random.default_rng(0)
    people = len(cohort.samples)
    cases = {
        "continuous": rng.gamma(2, 1, people),
        "binary": (rng.random(people) < 0.4).astype(float),
    }
    for case, variable in cases.items():
        path = cohort.write_variable(setup.work, variable.round(4))
        results = cohort.run(
            setup.work,
            cohort.values,
            model="none",
            maf=0,
            null_samples=10,
            interaction=path,
            interaction_null_samples=10,
        )
        _run_tensorqtl(setup, "cis_nominal", "--interaction", path.name)
        pair = ["phenotype_id", "variant_id"]
        ours = pd.read_parquet(results / "interaction_pairs.parquet").set_index(pair)
        theirs = pd.read_parquet(setup.work / "peer.cis_qtl_pairs.chr22.parquet").set_index(pair)
        shared = ours.index.intersection(theirs.index)
        counts = {"ours": len(ours), "theirs": len(theirs), "shared": len(shared)}
        for term in ("g", "i", "gi"):
            largest = _largest_differences(ours.loc[shared], theirs.loc[shared], term)
            met = all(difference < TOLERANCE for difference in largest.values())
            findings.add(f"{case}, {term}", counts | largest, met)


def _same_signals(cohort: LoadedCohort, ours: pd.DataFrame, theirs: pd.DataFrame) -> bool:
    """In the same order, up to variants whose dosages are identical."""
    if len(ours) != len(theirs):
        return False
    r2 = squared_correlations(
        cohort.standardised_dosages(ours.variant_id), cohort.standardised_dosages(theirs.variant_id)
    )
    return bool((r2.diagonal() > 1 - 1e-9).all())


def _differ_near_the_cut(ours: pd.DataFrame, theirs: pd.DataFrame, cut: float) -> bool:
    """One has more signals, and its weakest only just passed."""
    if len(ours) == len(theirs):
        return False
    longer = max(ours, theirs, key=len)
    return bool(longer.pval_beta.max() > cut / 2)


def signals(findings: Findings, setup: Setup) -> None:
    """tensorQTL starts from our exported eGenes, so both search the same genes with one cut."""
    cohort = _example(setup)
    results = cohort.run(setup.work, cohort.values, null_samples=setup.permutations, **AS_THE_PEERS)
    our_signals = pd.read_parquet(plainqtl.call_independent(results, overwrite=True))
    plainqtl.export(results, out=setup.work, prefix="ours", significant_only=True, overwrite=True)
    flags = ["--cis_output", "ours.cis_qtl.txt.gz", "--permutations", setup.permutations]
    _run_tensorqtl(setup, "cis_independent", *flags)
    their_signals = pd.read_table(setup.work / "peer.cis_independent_qtl.txt.gz")
    genes = tested_genes(results)
    cut = genes.pval_beta[genes.qval <= FDR].max()

    counts = {"same genes": 0, "borderline": 0, "other": 0}
    largest = 0.0
    for gene, ours in our_signals.groupby("phenotype_id"):
        theirs = their_signals[their_signals.phenotype_id == gene]
        if _same_signals(cohort, ours, theirs):
            counts["same genes"] += 1
            columns = ["slope", "slope_se"]
            ratios = abs(ours[columns].to_numpy() / theirs[columns].to_numpy())
            largest = max(largest, abs(ratios - 1).max())
        else:
            counts["borderline" if _differ_near_the_cut(ours, theirs, cut) else "other"] += 1
            shown = ["variant_id", "pval_beta"]
            print(gene, ours[shown].to_numpy().tolist(), theirs[shown].to_numpy().tolist())
    cells = {"cut": cut, "our signals": len(our_signals), "theirs": len(their_signals)}
    met = counts["other"] == 0 and largest < TOLERANCE
    findings.add("independent signals", cells | counts | {"slope and se": largest}, met)
