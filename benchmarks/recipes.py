"""Error rates of the recipes, on reads simulated as single cells, introns and X would give them."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

import plainqtl
from benchmarks.common import Findings, Setup
from benchmarks.scoring import FDR, MOST_FALSE
from plainqtl.simulation.cohort import SimulatedCohort
from plainqtl.simulation.settings import SimulationSettings

SHAPE: dict[str, Any] = {
    "samples": 150,
    "genes": 3000,
    "chromosomes": 10,
    "variants": 2000,
    "rare": 0.3,
}
MOST_SMALL_NULLS = 0.06  # the share of null p-values below 0.05
INTRONS_PER_CLUSTER = 3
_CALLS = np.array(["0/0", "0/1", "1/1", "0", "1"])
_HAPLOID = 3  # where the haploid calls start among those

Genotypes = Iterator[tuple[str, np.ndarray, np.ndarray]]  # each chromosome's positions and calls


def _write_vcf(path: Path, samples: list[str], genotypes: Genotypes) -> Path:
    with path.open("w") as file:
        file.write('##fileformat=VCFv4.2\n##FORMAT=<ID=GT,Number=1,Type=String,Description="">\n')
        columns = ["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT"]
        print(*columns, *samples, sep="\t", file=file)
        for chrom, positions, calls in genotypes:
            for pos, row in zip(positions, _CALLS[calls].tolist(), strict=True):
                print(f"{chrom}\t{pos}\t.\tA\tG\t.\t.\t.\tGT", "\t".join(row), sep="\t", file=file)
    return path


def _cohort(work: Path, seed: int) -> tuple[SimulatedCohort, Path]:
    cohort = SimulatedCohort(SimulationSettings(**SHAPE), seed)
    diploid = ((chrom, pos, x[:, ::2] + x[:, 1::2]) for chrom, pos, x in cohort.genotypes())
    return cohort, _write_vcf(work / "recipe.vcf", cohort.samples, diploid)


def _run(work: Path, **options: Any) -> plainqtl.Run:
    return plainqtl.load(plainqtl.run(out=work / "results", overwrite=True, quiet=True, **options))


def _score(rows: pd.DataFrame, is_true: pd.Series) -> dict[str, float]:
    """By the weighted test. `is_true` has an entry for each row."""
    called = rows.qval_weighted <= FDR
    null = rows.pval_weighted[~is_true].dropna()
    return {
        "tested": rows.pval_weighted.count(),
        "true calls": (called & is_true).sum(),
        "false share": (called & ~is_true).sum() / max(1, called.sum()),
        "null p < 0.05": (null < 0.05).mean(),
        "null p < 0.01": (null < 0.01).mean(),
    }


def _report(findings: Findings, scores: dict[str, list[dict[str, float]]], recipe: str) -> None:
    for name, own in scores.items():
        found = dict(pd.DataFrame(own).mean())
        holds = found["false share"] <= MOST_FALSE and found["null p < 0.05"] <= MOST_SMALL_NULLS
        findings.add(name, found, holds if name.startswith(recipe) else None)


def _pseudobulk(cohort: SimulatedCohort, seed: int) -> tuple[pd.DataFrame, pd.Series]:
    """A donor has from 1 to about 1,000 cells. Cells differ, so the mean of a few is noisy."""
    random = np.random.default_rng([seed, 1])
    genes, donors = cohort.values.shape
    cells = np.ceil(random.lognormal(np.log(40), 1.3, donors)).astype(int)
    per_cell = random.lognormal(np.log(0.015), 1.5, (genes, 1)) * np.exp(0.5 * cohort.values)
    summed = random.gamma(0.5 * cells, 2.0, (genes, donors))
    counts = pd.DataFrame(
        random.poisson(per_cell * summed), cohort.truth.phenotype_id, cohort.samples
    )
    return counts, pd.Series(cells, cohort.samples, name="n_cells")


def pseudobulk(findings: Findings, setup: Setup) -> None:
    work = setup.work
    ways: dict[str, dict[str, Any]] = {
        "the recipe": {"min_cells": 10, "min_reads": 1, "min_sample_share": 0.5},
        "the recipe, with every donor": {"min_cells": 1, "min_reads": 1, "min_sample_share": 0.5},
        "the recipe, with genes seen in 10%": {
            "min_cells": 10,
            "min_reads": 1,
            "min_sample_share": 0.1,
        },
        "without `--cells`": {"min_reads": 1, "min_sample_share": 0.5},
    }
    scores: dict[str, list[dict[str, float]]] = {name: [] for name in ways}
    for seed in range(setup.seeds):
        cohort, genotypes = _cohort(work, seed)
        counts, cells = _pseudobulk(cohort, seed)
        truth = cohort.truth.set_index("phenotype_id")
        for name, options in ways.items():
            known: list[Any] = [cohort.covariates]
            if "min_cells" in options:
                options = options | {"cells": cells}
                known.append(work / "pseudobulk.log_cells.tsv")
            bed = work / "pseudobulk.bed"
            plainqtl.normalize(
                counts=counts, genes=truth, out=bed, overwrite=True, quiet=True, **options
            )
            genes = _run(work, genotypes=genotypes, expression=bed, covariates=known).genes
            found = _score(genes, genes.phenotype_id.map(truth.kind) == "egene")
            zeros = (
                counts.loc[genes.phenotype_id, cells >= options.get("min_cells", 1)] == 0
            ).mean(axis=None)
            scores[name].append(found | {"zeros": zeros})
    _report(findings, scores, "the recipe")


def _intron_reads(cohort: SimulatedCohort, seed: int) -> tuple[pd.DataFrame, pd.Series]:
    """A cluster for each gene. In half of them the gene's value moves the first intron's share.

    In the others it moves only the cluster's reads, so that an eQTL there is no splicing QTL.
    """
    random = np.random.default_rng([seed, 2])
    truth, values = cohort.truth, cohort.values
    clusters, samples = values.shape
    splices = random.random((clusters, 1)) < 0.5
    logits = random.normal(0, 1.5, (clusters, 1, INTRONS_PER_CLUSTER))
    logits = logits + random.normal(0, 0.2, (clusters, samples, INTRONS_PER_CLUSTER))
    logits[:, :, 0] += 0.7 * values * splices
    depths = random.lognormal(np.log(30), 1.2, (clusters, 1)) * random.lognormal(0, 0.3, samples)
    totals = random.poisson(depths * np.exp(0.5 * values * ~splices))
    reads = random.multinomial(totals, special.softmax(logits, axis=2))
    ids = [
        f"{gene.chrom}:{gene.tss}:{gene.tss + 500 * (1 + intron)}:clu_{number}_{gene.strand}"
        for number, gene in enumerate(truth.itertuples())
        for intron in range(INTRONS_PER_CLUSTER)
    ]
    table = pd.DataFrame(reads.transpose(0, 2, 1).reshape(-1, samples), ids, cohort.samples)
    kinds = np.where(truth.kind != "egene", "null", np.where(splices[:, 0], "sQTL", "eQTL"))
    return table, pd.Series(np.repeat(kinds, INTRONS_PER_CLUSTER), ids)


def _with_pseudocounts(reads: pd.DataFrame, bed: Path) -> pd.DataFrame:
    """The same introns, with the half read that LeafCutter's own preparation adds."""
    clusters = reads.index.str.split(":").str[3]
    totals = reads.groupby(clusters).transform("sum")
    shares = ((reads + 0.5) / (totals + 0.5)).where(totals > 0)
    shares = shares.T.fillna(shares.mean(axis=1)).T
    return pd.read_table(bed, usecols=range(4)).join(shares, on="gene_id")


def splicing(findings: Findings, setup: Setup) -> None:
    work = setup.work
    scores: dict[str, list[dict[str, float]]] = {"the recipe": [], "with half a read added": []}
    for seed in range(setup.seeds):
        cohort, genotypes = _cohort(work, seed)
        reads, kinds = _intron_reads(cohort, seed)
        bed = plainqtl.normalize(counts=reads, out=work / "introns.bed", overwrite=True, quiet=True)
        given = {"genotypes": genotypes, "covariates": cohort.covariates}
        for own, expression in zip(
            scores.values(), (bed, _with_pseudocounts(reads, bed)), strict=True
        ):
            run = _run(work, expression=expression, phenotype_groups="leafcutter", **given)
            groups = run.table("groups")
            kind = groups.phenotype_id.map(kinds)
            of_eqtls = (groups.pval_weighted[kind == "eQTL"] < 0.05).mean()
            own.append(_score(groups, kind == "sQTL") | {"eQTL alone, p < 0.05": of_eqtls})
    _report(findings, scores, "the recipe")


def _with_x(cohort: SimulatedCohort, male: np.ndarray, names: dict[str, str]) -> Genotypes:
    """Males are haploid outside the PAR, whose alleles lean to Y more and more towards its end."""
    random = np.random.default_rng(0)
    for chrom, pos, haplotypes in cohort.genotypes():
        first, second = haplotypes[:, ::2].astype(int), haplotypes[:, 1::2].astype(int)
        if chrom not in names:
            yield chrom, pos, first + second
            continue
        par_end = SimulationSettings().length // 10
        on_y = random.random((len(pos), 1)) < 0.5
        is_tied = random.random(first.shape) < (pos[:, None] / par_end) ** 4
        second = np.where(male & is_tied, on_y, second)
        is_haploid = male & (pos > par_end)[:, None]
        yield names[chrom], pos, np.where(is_haploid, _HAPLOID + first, first + second)


def x_chromosome(findings: Findings, setup: Setup) -> None:
    """The last of four chromosomes is X, and a third of its genes differ between the sexes."""
    work = setup.work
    scores: dict[str, list[dict[str, float]]] = {"the recipe": [], "without sex": []}
    for seed in range(setup.seeds):
        shape = SHAPE | {"chromosomes": 4, "genes": 6000, "variants": 4000}
        cohort = SimulatedCohort(SimulationSettings(**shape), seed)
        male = (cohort.covariates.sex == "male").to_numpy()
        calls = _with_x(cohort, male, {"chr4": "chrX"})
        genotypes = _write_vcf(work / "recipe.vcf", cohort.samples, calls)
        truth = cohort.truth.replace({"chrom": {"chr4": "chrX"}}).set_index("phenotype_id")
        random = np.random.default_rng([seed, 3])
        is_biased = (truth.chrom == "chrX").to_numpy() & (random.random(len(truth)) < 1 / 3)
        values = cohort.values + np.outer(is_biased * random.normal(0, 1, len(truth)), male)
        expression = pd.DataFrame(values, truth.index, cohort.samples)
        given = {"genotypes": genotypes, "expression": expression, "genes": truth, "region": "chrX"}
        covariates = cohort.covariates, cohort.covariates.drop(columns="sex")
        for own, known in zip(scores.values(), covariates, strict=True):
            genes = _run(work, covariates=known, **given).genes
            is_true = genes.phenotype_id.map(truth.kind) == "egene"
            in_par = ~is_true & (genes.tss < SimulationSettings().length // 10)
            of_par = (genes.pval_weighted[in_par] < 0.05).mean()
            own.append(_score(genes, is_true) | {"PAR, null p < 0.05": of_par})
    _report(findings, scores, "the recipe")
