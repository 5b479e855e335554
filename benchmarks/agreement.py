"""Agreement with other programs and with plain least squares, on real data."""

import subprocess
from pathlib import Path

import numpy as np
import pandas as pd

import plainqtl
from benchmarks.cohorts import qtltools_example
from benchmarks.common import AS_THE_PEERS, Findings, Setup
from benchmarks.loaded_cohort import WINDOW, LoadedCohort
from benchmarks.scoring import FDR, tested_genes
from plainqtl.genotypes.source import Genotypes
from plainqtl.limits import LAST_POSITION
from plainqtl.runtime.pool import Pool
from plainqtl.stats import qvalue
from plainqtl.stats.tmm import tmm_factors


def _largest_error(found: object, expected: object) -> float:
    return float(np.abs(np.asarray(found) / np.asarray(expected) - 1).max())


def example(findings: Findings, setup: Setup) -> None:
    files = qtltools_example(setup.work)
    options = {"out": setup.work / "results", "overwrite": True, **files, **AS_THE_PEERS}
    results = plainqtl.run(**options)
    _compare_leads(findings, "least squares", results, _least_squares(LoadedCohort.read(**files)))
    if setup.shared is None:
        return

    path = setup.reference("expected/tensorqtl.geuvadis-chr22.tsv.gz")
    theirs = pd.read_table(path, index_col="phenotype_id")
    _compare_leads(findings, "tensorQTL", results, theirs)
    ours = tested_genes(results)
    reseeded = tested_genes(plainqtl.run(seed=1, **options))
    spreads = {
        "against tensorQTL": _root_mean_square(ours.pval_beta - theirs.pval_beta),
        "against another seed": _root_mean_square(ours.pval_beta - reseeded.pval_beta),
    }
    met = spreads["against tensorQTL"] < 1.25 * spreads["against another seed"]
    findings.add("root mean square difference in pval_beta", spreads, met)


def _root_mean_square(values: pd.Series) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _compare_leads(findings: Findings, name: str, results: Path, theirs: pd.DataFrame) -> None:
    genes = tested_genes(results)
    pairs = pd.read_parquet(results / "pairs.parquet").set_index(["phenotype_id", "variant_id"])
    ours = genes.loc[theirs.index]
    at_their_lead = pairs.loc[list(theirs.variant_id.items())]
    tied = np.isclose(at_their_lead.pval_nominal, ours.pval_nominal, rtol=1e-6, atol=0)
    counts = {
        "genes": len(theirs),
        "same num_var": int((ours.num_var == theirs.num_var).sum()),
        "lead tied with ours": int(tied.sum()),
    }
    errors = {
        "slope error": _largest_error(at_their_lead.slope, theirs.slope),
        "slope_se error": _largest_error(at_their_lead.slope_se, theirs.slope_se),
    }
    all_agree = all(count == len(genes) for count in counts.values())
    findings.add(name, counts | errors, all_agree and max(errors.values()) < 1e-3)


def _least_squares(cohort: LoadedCohort) -> pd.DataFrame:
    """Each gene's lead, by numpy alone."""
    people = len(cohort.samples)
    known = np.vstack([np.ones(people), cohort.known_covariates().to_numpy(float)])
    basis = np.linalg.qr(known.T).Q
    dof = people - len(known) - 1

    def residuals(rows: np.ndarray) -> np.ndarray:
        return rows - rows @ basis @ basis.T

    x = residuals(cohort.dosages.astype(float))
    squares = (x**2).sum(axis=1)
    varies = cohort.dosages.min(axis=1) < cohort.dosages.max(axis=1)
    positions = cohort.variants.pos.to_numpy()
    values = residuals(cohort.values.to_numpy(float))
    leads = {}
    for gene, y in zip(cohort.genes.itertuples(), values, strict=True):
        in_window = (gene.start + 1 - WINDOW <= positions) & (positions <= gene.end + WINDOW)
        near = np.flatnonzero(varies & in_window)
        explained = (x[near] @ y) ** 2 / squares[near]
        best = near[np.argmax(explained)]
        slope = x[best] @ y / squares[best]
        noise = ((y - slope * x[best]) ** 2).sum() / dof
        leads[gene.Index] = {
            "num_var": len(near),
            "variant_id": cohort.variants.index[best],
            "slope": slope,
            "slope_se": np.sqrt(noise / squares[best]),
        }
    return pd.DataFrame.from_dict(leads, orient="index")


def r_packages(findings: Findings, setup: Setup) -> None:
    counts = pd.read_table(setup.reference("data/hapmap/montpick129.counts.gct.gz"), skiprows=2)
    edger = pd.read_table(setup.reference("expected/edger-tmm.hapmap.tsv"), index_col="sample")
    factors = tmm_factors(counts[edger.index].to_numpy(float))
    error = _largest_error(factors, edger.tmm_factor)
    findings.add("TMM factors against edgeR", {"largest relative error": error}, error < 1e-6)

    table = pd.read_table(setup.reference("expected/qvalue.geuvadis-chr22.tsv"))
    pvalues, expected = table.to_numpy().T
    pi0 = qvalue.estimate_pi0(pvalues) or 1
    error = _largest_error(qvalue.qvalues(pvalues, pi0), expected)
    findings.add("q-values against qvalue", {"largest relative error": error}, error < 1e-6)


def geuvadis(findings: Findings, setup: Setup) -> None:
    for model in ("auto", "pca", "none"):
        results = plainqtl.run(
            genotypes=setup.reference("data/geuvadis/genotypes.chr22.vcf.gz"),
            expression=setup.reference("data/geuvadis/expression.bed.gz"),
            out=setup.work / "results",
            overwrite=True,
            model=model,
        )
        genes = tested_genes(results)
        found = {name: int((genes[name] <= FDR).sum()) for name in ("qval_weighted", "qval")}
        findings.add(f"GEUVADIS, `--model {model}`", {"tested": len(genes)} | found)


def vcf_specification(findings: Findings, setup: Setup) -> None:
    """Each valid test file of the specification is read as bcftools reads it, or refused."""
    causes = ("no samples", "no genotype field", "interleaved", "no variants", "not sorted")
    found = dict.fromkeys(["read", "calls compared", "calls that differ", *causes, "other"], 0)
    for path in sorted(setup.reference("data/vcf-spec").rglob("*.vcf")):
        try:
            ours = _all_dosages(path)
        except plainqtl.InputError as error:
            cause = next((cause for cause in causes if cause in str(error)), "other")
            found[cause] += 1
            continue
        found["read"] += 1
        theirs = _bcftools_dosages(path)
        if theirs is not None:
            called = np.isfinite(theirs)
            found["calls compared"] += int(called.sum())
            found["calls that differ"] += int((ours != theirs)[called].sum())
    met = found["calls compared"] > 0 and found["calls that differ"] == 0 and found["other"] == 0
    findings.add("the VCF specification's files", found, met)


def _all_dosages(path: Path) -> np.ndarray:
    with Pool(1) as pool:
        source = Genotypes([path], "auto", pool)
        pieces = (
            piece
            for contig in source.contigs
            for piece in source.pieces(contig, 0, LAST_POSITION, source.samples)
        )
        return np.concatenate([piece().dosages for piece in pieces])


def _bcftools_dosages(path: Path) -> np.ndarray | None:
    """[ALT alleles, samples], NaN unless the call is diploid and whole; None if bcftools fails."""
    command = ["bcftools", "query", "-f", r"%ALT[\t%GT]\n", str(path)]
    result = subprocess.run(command, capture_output=True, text=True)
    if result.returncode:
        return None
    rows = []
    for line in result.stdout.splitlines():
        alt, *calls = line.split("\t")
        for allele in range(1, len(alt.split(",")) + 1):
            rows.append([_copies(allele, call) for call in calls])
    return np.array(rows, float)


def _copies(allele: int, call: str) -> float:
    alleles = call.replace("|", "/").split("/")
    if len(alleles) != 2 or "." in alleles:
        return np.nan
    return alleles.count(str(allele))
