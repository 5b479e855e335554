"""Trans-eQTLs: in known truth, in a yeast cross, and beside tensorQTL."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import plainqtl
from benchmarks.cohorts import TISSUE, cohort_files, made_by_peer, simulated
from benchmarks.common import Findings, Setup
from benchmarks.loaded_cohort import LoadedCohort, standardised
from benchmarks.peer import write_covariates, write_pgen
from benchmarks.process import measure, timed_words
from benchmarks.scoring import FDR

SHAPE = {"samples": 200, "genes": 3000, "chromosomes": 10, "variants": 4000}
CIS_ONLY = {"null_samples": 100, "prior": "none"}  # the run is wanted only for its fit
# Where Smith and Kruglyak (2008) and earlier work on this cross place them.
YEAST_HOTSPOTS = {
    "AMN1": ("2", 557_000),
    "LEU2": ("3", 92_000),
    "GPA1": ("8", 114_000),
    "HAP1": ("12", 648_000),
    "MKT1": ("14", 468_000),
    "IRA2": ("15", 175_000),
}
_CHANCE_OF_ALARM = 0.01  # that a row whose false share is truly the FDR misses its target
_YEAST_REACH = 50_000
_LISTED = 30  # variants
_TOLERANCE = 1e-3  # tensorQTL computes in float32
_THRESHOLD = 1e-5
_GENOME_WIDE = 5e-8


def _unexplained_sd(values: np.ndarray) -> np.ndarray:
    """Each gene's spread without the leading components: the unit of the planted effects."""
    centred = values - values.mean(axis=1, keepdims=True)
    leading = np.linalg.eigh(centred.T @ centred)[1][:, -values.shape[1] // 10 :]
    return (centred - centred @ leading @ leading.T).std(axis=1)


def _common(cohort: LoadedCohort) -> pd.DataFrame:
    return cohort.variants[abs(cohort.dosages.mean(axis=1) - 1) <= 0.8]


def _plant(
    cohort: LoadedCohort, drivers: pd.Series, z: tuple[float, float], rng: np.random.Generator
) -> np.ndarray:
    """The values, with an effect of each gene's driver. Its z-score is drawn from that range."""
    values = cohort.values.to_numpy().copy()
    rows = cohort.genes.index.get_indexer(drivers.index)
    sizes = rng.uniform(*z, len(rows)) * rng.choice([-1, 1], len(rows)) / np.sqrt(values.shape[1])
    sizes *= _unexplained_sd(values)[rows]
    values[rows] += sizes[:, None] * cohort.standardised_dosages(drivers)
    return values


def _drivers(
    cohort: LoadedCohort, variants: pd.DataFrame, genes: int, rng: np.random.Generator
) -> pd.Series:
    """By gene, one of these variants on another chromosome, for that many genes."""
    drawn = variants.iloc[rng.integers(len(variants), size=len(cohort.genes))]
    elsewhere = drawn.chrom.to_numpy() != cohort.genes.chrom.to_numpy()
    drivers = pd.Series(drawn.index, cohort.genes.index)[elsewhere]
    return drivers.sample(genes, random_state=rng)


def _trans_genes(run: Path, **options: Any) -> pd.DataFrame:
    genes = pd.read_parquet(plainqtl.call_trans(run, overwrite=True, **options))
    return genes[genes.status == "tested"].set_index("phenotype_id")


def _one_seed(
    folder: Path,
    work: Path,
    seed: int,
    share: float = 0.1,
    tied: float = 0,
    listed: bool = False,
    **options: Any,
) -> pd.DataFrame:
    """The genes. A `share` of them get a `planted` effect, and a share are heavily `tied`."""
    rng = np.random.default_rng(seed)
    cohort = LoadedCohort.read(**cohort_files(folder))
    variants = _common(cohort)
    if listed:
        variants = variants.sample(_LISTED, random_state=rng)
        options["variants"] = work / "listed.txt"
        options["variants"].write_text("\n".join(variants.index))
    drivers = _drivers(cohort, variants, round(share * len(cohort.genes)), rng)
    values = _plant(cohort, drivers, (3, 6) if listed else (5, 10), rng)
    for row in np.flatnonzero(rng.random(len(values)) < tied):
        values[row] = np.maximum(values[row], np.quantile(values[row], rng.uniform(0.5, 0.97)))
    genes = _trans_genes(cohort.run(work, values, **CIS_ONLY), **options)
    return genes.assign(planted=genes.index.isin(drivers.index))


def _score(
    findings: Findings, name: str, setup: Setup, make: Callable[[int], Path], **case: Any
) -> None:
    seeds = [_one_seed(make(seed), setup.work, seed, **case) for seed in range(setup.seeds)]
    genes = pd.concat(seeds)
    found, null = genes[genes.qval <= FDR], genes.pval_gene[~genes.planted]
    false_share = float((~found.planted).mean())
    values = {"planted": int(genes.planted.sum()), "found": int(found.planted.sum())}
    values |= {"false share": false_share}
    values |= {f"null p < {level}": float((null < level).mean()) for level in (0.05, 0.01, 0.001)}
    most_false = stats.binom.isf(_CHANCE_OF_ALARM, len(found), FDR)
    findings.add(name, values, bool((~found.planted).sum() <= most_false))


def known_truth(findings: Findings, setup: Setup) -> None:
    """Cohorts with cis effects, to which trans effects are added."""

    def one(seed: int) -> Path:
        return simulated(setup.work, seed, **SHAPE)

    def two(seed: int) -> Path:
        return simulated(setup.work, seed, **SHAPE, isolate=0.4)

    _score(findings, "one population", setup, one)
    _score(findings, "two populations", setup, two)
    _score(findings, "two populations, no model", setup, two, model="none", genotype_pcs=5)
    _score(findings, f"two populations, {_LISTED} listed variants", setup, two, listed=True)
    _score(findings, "two populations, half of the genes in trans", setup, two, share=0.5)
    _score(findings, "half of the genes heavily tied", setup, one, tied=0.5)
    _score(findings, "the same, no model", setup, one, tied=0.5, model="none")
    _score(findings, "the same, two populations", setup, two, tied=0.5)


def mosaics(findings: Findings, setup: Setup) -> None:
    """The same with another simulator's cohorts, which have real haplotypes."""
    shape = {"samples": 200, "genes": 3000, "thin": 40}
    cases: dict[str, dict[str, Any]] = {
        "two populations": shape | {"isolate": 0.4},
        "HapMap expression": {
            "background": setup.reference("data/hapmap/background.bed.gz"),
            "thin": 40,
        },
        "families of four": shape | {"family": 4},
    }
    for name, flags in cases.items():
        _score(findings, name, setup, lambda seed, x=flags: made_by_peer(setup, seed, **x))


def yeast_hotspots(findings: Findings, setup: Setup) -> None:
    """The genes in the hotspots at each known locus."""
    for condition in ("glucose", "ethanol"):
        run = plainqtl.run(
            genotypes=setup.reference("data/yeast/genotypes.vcf.gz"),
            expression=setup.reference(f"data/yeast/expression.{condition}.bed.gz"),
            out=setup.work / "results",
            overwrite=True,
            **CIS_ONLY,
        )
        for model in ("none", "run"):
            genes = _trans_genes(run, model=model)
            hot = genes[genes.hotspot.notna()]
            counts = {
                name: int(((hot.chrom == chrom) & (abs(hot.pos - pos) <= _YEAST_REACH)).sum())
                for name, (chrom, pos) in YEAST_HOTSPOTS.items()
            }
            values = {"trans-eGenes": int((genes.qval <= FDR).sum())} | counts
            has_target = (condition, model) == ("glucose", "none")
            met = all(counts.values()) if has_target else None
            findings.add(f"{condition}, --model {model}", values, met)


def absorption(findings: Findings, setup: Setup) -> None:
    """One variant drives ever more genes. How much of its effect does each model leave?"""
    shape = SHAPE | {"samples": 300, "genes": 5000, "variants": 1000, "genotyped": 1}
    for driven in (10, 30, 100, 300, 1000):
        seeds = [
            _absorbed(simulated(setup.work, seed, **shape), setup.work, driven, seed)
            for seed in range(setup.seeds)
        ]
        findings.add(f"{driven:,} genes", pd.DataFrame(seeds).mean().to_dict())


def _absorbed(folder: Path, work: Path, driven: int, seed: int) -> dict[str, float]:
    rng = np.random.default_rng(seed)
    cohort = LoadedCohort.read(**cohort_files(folder))
    hotspot = _common(cohort).sample(1, random_state=rng)
    drivers = _drivers(cohort, hotspot, driven, rng)
    values = _plant(cohort, drivers, (5, 10), rng)
    (dosages,) = standardised(cohort.dosages[cohort.variants.index.get_indexer(hotspot.index)])
    signs = pd.Series(np.sign((values - cohort.values.to_numpy()) @ dosages), cohort.genes.index)
    (work / "listed.txt").write_text(hotspot.index[0])
    found = {}
    for name, model in (("cmk", "run"), ("pca", "run"), ("none", "none")):
        if model == "run":
            run = cohort.run(work, values, model=name, kinship="none", **CIS_ONLY)
        genes = _trans_genes(run, model=model, variants=work / "listed.txt")
        passed = genes.index[genes.pval_nominal <= _GENOME_WIDE]
        found[f"{name}: mean z"] = (signs * genes.slope / genes.slope_se)[drivers.index].mean()
        found[f"{name}: share found"] = drivers.index.isin(passed).mean()
        found[f"{name}: other genes"] = (~passed.isin(drivers.index)).sum()
    return found


def beside_tensorqtl(findings: Findings, setup: Setup) -> None:
    """One chromosome of the tissue against all of its genes, each program from start to exit."""
    assert setup.tensorqtl is not None
    work = setup.work
    files = cohort_files(simulated(work, 0, **TISSUE, genotyped=1))
    run = work / "results"
    measure("run", **files, **CIS_ONLY, model="none", out=run, overwrite=True)
    ours = measure("call-trans", run, model="none", pval_threshold=_THRESHOLD, overwrite=True)

    bed = pd.read_table(files["expression"])
    if bed.iloc[0, 5] in ("+", "-"):
        bed = bed.drop(columns=bed.columns[4:6])
    bed.to_csv(work / "genes.bed", sep="\t", index=False)
    write_covariates(files["covariates"], list(bed.columns[4:]), work / "covariates.tsv")
    write_pgen(files["genotypes"], "chr1", False, work / "set")
    words = [setup.tensorqtl, "-m", "tensorqtl", work / "set", work / "genes.bed", "peer"]
    words += ["-o", work, "--mode", "trans", "--covariates", work / "covariates.tsv"]
    words += ["--maf_threshold", 0.05]
    theirs = timed_words([*words, "--pval_threshold", _THRESHOLD, "--output_text"])
    findings.add("tensorQTL", theirs.cells())
    findings.add("plainqtl", ours.cells(), 5 * ours.seconds <= theirs.seconds)

    their_pairs = pd.read_table(work / "peer.trans_qtl_pairs.txt.gz")
    elsewhere = bed.iloc[:, 3][bed.iloc[:, 0] != "chr1"]
    _compare(findings, run, their_pairs[their_pairs.phenotype_id.isin(elsewhere)])


def _compare(findings: Findings, run: Path, theirs: pd.DataFrame) -> None:
    ours = pd.read_parquet(run / "trans_pairs.parquet")
    pairs = ours.merge(theirs, "outer", ["phenotype_id", "variant_id"], indicator="side")
    both = pairs[pairs.side == "both"]
    alone = pairs[pairs.side != "both"]
    is_borderline = alone.pval_nominal.fillna(alone.pval) > _THRESHOLD * (1 - _TOLERANCE)
    differences = {
        "slope": abs(both.slope / both.b - 1).max(),
        "slope_se": abs(both.slope_se / both.b_se - 1).max(),
        "ln p": abs(np.log(both.pval_nominal) / np.log(both.pval) - 1).max(),
    }
    counts = {"pairs": len(both), "in one only": len(alone)}
    counts["of those, not at the threshold"] = int((~is_borderline).sum())
    met = is_borderline.all() and max(differences.values()) <= _TOLERANCE
    findings.add("largest relative differences", counts | differences, bool(met))


def tissue(findings: Findings, files: dict[str, Path], work: Path) -> None:
    """All common variants of the tissue, after a default run."""
    run = work / "trans-run"
    measure("run", **files, out=run, overwrite=True)
    for model in ("run", "none"):
        used = measure("call-trans", run, model=model, overwrite=True)
        met = used.seconds <= 30 * 60 and used.peak_gb <= 3
        findings.add(f"call-trans --model {model}", used.cells(), met)
