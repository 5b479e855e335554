"""Large cohorts: time, memory and error rates of the default run."""

import re
import shutil
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

from benchmarks.cohorts import cohort_files
from benchmarks.common import Findings
from benchmarks.process import measure
from benchmarks.scoring import genes_with_truth, score
from plainqtl.runtime.pool import spans
from plainqtl.simulation import text
from plainqtl.simulation.cohort import SimulatedCohort
from plainqtl.simulation.settings import SimulationSettings
from plainqtl.tables import bgzf
from plainqtl.tables.expression import Expression, write_expression

# Variants are as dense as the tissue's. Chromosomes are short, and have many genes to score.
EXPRESSION = SimulationSettings(
    samples=10_000, genes=20_000, chromosomes=10, genotyped=1, variants=34_200, length=14_000_000
)
PROTEINS = SimulationSettings(
    samples=50_000, genes=3000, chromosomes=3, genotyped=1, variants=10_000, length=4_100_000
)
_MOST_GB = 8
_MOST_SECONDS = 1200
_STANDARD_ERRORS = 3  # by which one run's error rates may differ from 5%
_CALLS_AT_ONCE = 1_000_000


def large_cohorts(findings: Findings, work: Path) -> None:
    for shape in (EXPRESSION, PROTEINS):
        cohort = _cohort(shape, work)
        out = cohort / "results"
        shutil.rmtree(out, ignore_errors=True)
        usage = measure("run", out=out, **cohort_files(cohort))
        genes = genes_with_truth(cohort, out)
        found = score(genes)
        null_genes = int((genes.kind == "null").sum())
        excess_of_null = abs(found["null p < 0.05"] - 0.05)
        met = excess_of_null <= _allowance(null_genes)
        met &= found["false share"] <= 0.05 + _allowance(found["true eGenes"])
        if shape is EXPRESSION:
            met &= usage.peak_gb <= _MOST_GB and usage.seconds <= _MOST_SECONDS
        stages = re.findall(r"The (fit|scan) took ([\d.]+) s", usage.log)
        cells = {f"{stage}, s": float(seconds) for stage, seconds in stages} | usage.cells()
        name = f"{shape.samples:,} samples, {shape.genes:,} genes, {shape.variants:,} variants"
        findings.add(name, cells | {"null genes": null_genes} | found, bool(met))


def _allowance(genes: float) -> float:
    return _STANDARD_ERRORS * (0.05 * 0.95 / max(genes, 1)) ** 0.5


def _cohort(shape: SimulationSettings, work: Path) -> Path:
    """Made in another process, because this one's peak memory would count in its children's."""
    folder = work / f"large-{shape.samples}-{shape.genes}-{shape.variants}"
    if not (folder / "truth.tsv").exists():
        with ProcessPoolExecutor(1, get_context("spawn")) as other:
            other.submit(write_cohort, shape, folder).result()
    return folder


def write_cohort(shape: SimulationSettings, folder: Path) -> None:
    """As `plainqtl simulate` does, but without the read counts, which take most of its time."""
    folder.mkdir(parents=True, exist_ok=True)
    files = cohort_files(folder)
    cohort = SimulatedCohort(shape, seed=0)
    header = text.vcf_header(cohort.chromosomes, shape, cohort.samples).encode()
    blocks = [bgzf.compress(header)]
    for chrom, pos, haplotypes in cohort.genotypes():
        for part in spans(len(pos), 1 + _CALLS_AT_ONCE // shape.samples):
            records = text.vcf_records(chrom, pos[part], haplotypes[part], None, blur=0)
            blocks.append(bgzf.compress(records, level=2))
    bgzf.write_blocks(files["genotypes"], blocks)
    bgzf.index(files["genotypes"], "vcf", shape.length)
    genes = cohort.truth.assign(start=cohort.truth.tss - 1, end=cohort.truth.tss)
    values = cohort.values.round(5, out=cohort.values)
    write_expression(files["expression"], Expression(genes, cohort.samples, values))
    cohort.covariates.T.to_csv(files["covariates"], sep="\t", index_label="ID")
    cohort.truth.to_csv(folder / "truth.tsv", sep="\t", index=False)
