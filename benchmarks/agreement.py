"""Agreement with other programs and with plain least squares, on real data."""

import json
import subprocess
from pathlib import Path

import cyvcf2
import numpy as np
import pandas as pd

import plainqtl
from benchmarks.common import AS_THE_PEERS, Findings, qtltools_example, tested_genes
from plainqtl.genotypes.source import Genotypes
from plainqtl.limits import LAST_POSITION
from plainqtl.runtime.pool import Pool
from plainqtl.stats import qvalue
from plainqtl.stats.tmm import tmm_factors


def _largest_error(found: object, expected: object) -> float:
    return float(np.abs(np.asarray(found) / np.asarray(expected) - 1).max())


def example(findings: Findings, work: Path, shared: Path | None) -> None:
    files = qtltools_example(work)
    results = plainqtl.run(out=work / "example-results", overwrite=True, **files, **AS_THE_PEERS)
    genes = tested_genes(results)
    pairs = pd.read_parquet(results / "pairs.parquet").set_index(["phenotype_id", "variant_id"])
    peers = {"least squares": _least_squares(files)}
    if shared:
        path = shared / "expected/tensorqtl.geuvadis-chr22.tsv.gz"
        peers["tensorQTL"] = pd.read_table(path, index_col="phenotype_id")
    for name, peer in peers.items():
        ours, at_their_lead = genes.loc[peer.index], pairs.loc[list(peer.variant_id.items())]
        found = {
            "genes": len(peer),
            "same num_var": int((ours.num_var == peer.num_var).sum()),
            "lead tied with ours": int(
                np.isclose(at_their_lead.pval_nominal, ours.pval_nominal, 1e-6, 0).sum()
            ),
            "slope error": _largest_error(at_their_lead.slope, peer.slope),
            "slope_se error": _largest_error(at_their_lead.slope_se, peer.slope_se),
        }
        counts, errors = list(found.values())[:3], list(found.values())[3:]
        findings.add(name, found, set(counts) == {len(genes)} and max(errors) < 1e-3)
    if shared:
        theirs = peers["tensorQTL"].pval_beta
        again = plainqtl.run(out=results, overwrite=True, seed=1, **files, **AS_THE_PEERS)
        spreads = {
            f"against {name}": float(np.sqrt(np.mean((genes.pval_beta - p) ** 2)))
            for name, p in (("tensorQTL", theirs), ("another seed", tested_genes(again).pval_beta))
        }
        met = spreads["against tensorQTL"] < 1.25 * spreads["against another seed"]
        findings.add("root mean square difference in pval_beta", spreads, met)


def _least_squares(files: dict[str, Path]) -> pd.DataFrame:
    """Each gene's lead, by numpy alone, from files read by cyvcf2 and pandas."""
    vcf = cyvcf2.VCF(str(files["genotypes"]), gts012=True)
    records = [(record.ID, record.POS, record.gt_types.copy()) for record in vcf]
    ids, pos, x = (np.array(column) for column in zip(*records, strict=True))
    bed = pd.read_table(files["expression"])
    known = pd.read_table(files["covariates"], sep=r"\s+", index_col=0)[vcf.samples].to_numpy(float)
    basis = np.linalg.qr(np.vstack([np.ones(len(vcf.samples)), known]).T)[0]
    varies = x.min(axis=1) < x.max(axis=1)
    x, y = (rows - rows @ basis @ basis.T for rows in (x, bed[vcf.samples].to_numpy(float)))
    squares, dof, leads = (x**2).sum(axis=1), len(basis) - basis.shape[1] - 1, {}
    for (_, start, end, name), values in zip(bed.iloc[:, :4].to_numpy(), y, strict=True):
        near = np.flatnonzero(varies & (start + 1 - 1e6 <= pos) & (pos <= end + 1e6))
        best = near[np.argmax((x[near] @ values) ** 2 / squares[near])]
        slope = x[best] @ values / squares[best]
        error = np.sqrt(((values - slope * x[best]) ** 2).sum() / dof / squares[best])
        leads[name] = len(near), ids[best], slope, error
    return pd.DataFrame.from_dict(
        leads, "index", columns=["num_var", "variant_id", "slope", "slope_se"]
    )


def r_packages(findings: Findings, shared: Path) -> None:
    counts = pd.read_table(shared / "data/hapmap/montpick129.counts.gct.gz", skiprows=2)
    edger = pd.read_table(shared / "expected/edger-tmm.hapmap.tsv", index_col="sample")
    error = _largest_error(tmm_factors(counts[edger.index].to_numpy(float)), edger.tmm_factor)
    findings.add("TMM factors against edgeR", {"largest relative error": error}, error < 1e-6)
    p, expected = pd.read_table(shared / "expected/qvalue.geuvadis-chr22.tsv").to_numpy().T
    error = _largest_error(qvalue.qvalues(p, qvalue.estimate_pi0(p) or 1), expected)
    findings.add("q-values against qvalue", {"largest relative error": error}, error < 1e-6)


def geuvadis(findings: Findings, work: Path, shared: Path) -> None:
    folder = shared / "data/geuvadis"
    files = {
        "genotypes": folder / "genotypes.chr22.vcf.gz",
        "expression": folder / "expression.bed.gz",
    }
    for model in ("auto", "pca", "none"):
        genes = tested_genes(plainqtl.run(out=work / "real", overwrite=True, model=model, **files))
        found = {"tested": len(genes), "eGenes": int((genes.qval <= 0.05).sum())}
        met = found["tested"] == 364 and abs(found["eGenes"] - 146) <= 7
        findings.add(f"GEUVADIS, `--model {model}`", found, met if model == "auto" else None)


def yeast(findings: Findings, work: Path, shared: Path) -> None:
    folder = shared / "data/yeast"
    files = {
        "genotypes": folder / "genotypes.vcf.gz",
        "expression": folder / "expression.glucose.bed.gz",
    }
    for null, samples in (("auto", 10_000), ("permutation", 1000)):
        out = plainqtl.run(
            out=work / "real", overwrite=True, null=null, null_samples=samples, **files
        )
        summary = json.loads((out / "summary.json").read_text())
        findings.add(f"yeast, `--null {null}`", {x: summary[x] for x in ("egenes", "calibration")})


def vcf_specification(findings: Findings, shared: Path) -> None:
    """Each valid test file of the specification is read as bcftools reads it, or refused."""
    causes = ("no samples", "no genotype field", "interleaved", "no variants", "not sorted")
    found = dict.fromkeys(["read", "calls compared", "calls that differ", *causes, "other"], 0)
    for path in sorted((shared / "data/vcf-spec").rglob("*.vcf")):
        try:
            ours = _all_dosages(path)
        except plainqtl.InputError as error:
            found[next((cause for cause in causes if cause in str(error)), "other")] += 1
            continue
        found["read"] += 1
        if (theirs := _bcftools_dosages(path)) is not None:
            found["calls compared"] += int(np.isfinite(theirs).sum())
            found["calls that differ"] += int((ours != theirs)[np.isfinite(theirs)].sum())
    met = found["calls compared"] > 0 and not found["calls that differ"] + found["other"]
    findings.add("the VCF specification's files", dict(found), met)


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
    rows = []
    for alt, *cells in (line.split("\t") for line in result.stdout.splitlines()):
        calls = [cell.replace("|", "/").split("/") for cell in cells]
        rows += [
            [x.count(str(allele)) if len(x) == 2 and "." not in x else np.nan for x in calls]
            for allele in range(1, alt.count(",") + 2)
        ]
    return None if result.returncode else np.array(rows, float)
