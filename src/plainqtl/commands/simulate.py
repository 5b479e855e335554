"""`simulate`: write a cohort whose true eQTLs are known."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from plainqtl.errors import UsageError
from plainqtl.options import SIMULATE_OPTIONS
from plainqtl.pipeline.job import Job, start
from plainqtl.pipeline.single_file import claim_indexes
from plainqtl.public import public
from plainqtl.runtime.log import log
from plainqtl.runtime.pool import spans
from plainqtl.settings import Options, PathLike, SeedSettings
from plainqtl.simulation import gwas, text
from plainqtl.simulation.cohort import SimulatedCohort
from plainqtl.simulation.settings import SimulationSettings
from plainqtl.stats.transforms import rank_normal
from plainqtl.store.replacing import by_content
from plainqtl.store.signatures import starts_with
from plainqtl.tables import bgzf
from plainqtl.tables.expression import Expression, write_expression

VCF, BED, COUNTS = "genotypes.vcf.gz", "expression.bed.gz", "counts.gct.gz"
GTF, COVARIATES, TRUTH = "genes.gtf.gz", "covariates.tsv", "truth.tsv"
GWAS = "gwas.tsv.gz"
_STARTS = {  # by which an earlier cohort's files are told from real ones
    VCF: b"##fileformat=.*\n##source=plainqtl simulate\n",
    BED: b"#chr\tstart\tend\tgene_id\tP00001\t",
    COUNTS: b"#1.2\n.*\nName\tDescription\tP00001\t",
    GTF: b"chr1\tsimulated\t",
    COVARIATES: b"ID\tP00001\t",
    GWAS: "\t".join(gwas.HEADINGS).encode(),
    TRUTH: b"phenotype_id\tchrom\ttss\tstrand\tkind\tcausal_pos\n",
}


@public(SIMULATE_OPTIONS)
def simulate(*, out: PathLike, **options: Any) -> Path:
    """Write genotypes, counts, an annotation, expression, covariates and the truth to a folder."""
    with start(Options(options, SIMULATE_OPTIONS), out, [], folder=True) as job:
        shape, folder = job.options[SimulationSettings], job.space.scratch
        if shape.variants > shape.length:
            raise UsageError("--variants cannot exceed --length.")
        for name, start_of_file in _STARTS.items():
            occupant = by_content(Path(out) / name, starts_with(start_of_file))
            if name != GWAS or shape.gwas or occupant.ours:
                job.space.claim(occupant)
        for name in (VCF, BED):
            claim_indexes(job, Path(out) / name)
        if (shape.genotyped or 0) > shape.chromosomes:
            because = f"beyond the {shape.chromosomes} --chromosomes that there are"
            job.options.warn_unused("genotyped", because=because)
        if not shape.dosages:
            job.options.warn_unused("blur", because="without --dosages")
        cohort = SimulatedCohort(shape, job.options[SeedSettings].seed)
        bgzf.write_blocks(folder / VCF, _vcf_blocks(cohort, job))
        bgzf.index(folder / VCF, "vcf", shape.length)

        genes = cohort.truth.assign(start=cohort.truth.tss - 1, end=cohort.truth.tss)
        write_expression(
            folder / BED, Expression(genes, cohort.samples, rank_normal(cohort.values).round(5))
        )
        counts = pd.DataFrame(cohort.counts(), genes.phenotype_id, cohort.samples)
        for name, content in ((COUNTS, text.gct(counts)), (GTF, text.gtf(genes))):
            bgzf.write_blocks(folder / name, [bgzf.compress(content.encode())])
        cohort.covariates.T.to_csv(folder / COVARIATES, sep="\t", index_label="ID")
        cohort.truth.to_csv(folder / TRUTH, sep="\t", index=False)
        job.space.publish(sorted(folder.iterdir(), key=lambda path: path.name == TRUTH))
    log.info("Wrote a cohort with %d true eGenes to %s.", (cohort.truth.kind == "egene").sum(), out)
    return Path(out)


def _vcf_blocks(cohort: SimulatedCohort, job: Job) -> Iterator[bytes]:
    """The GWAS is written on the way, as it needs the same haplotypes."""
    shape = cohort.shape
    yield bgzf.compress(text.vcf_header(cohort.chromosomes, shape, cohort.samples).encode())

    def records(task: tuple[str, np.ndarray, np.ndarray, int]) -> bytes:
        chrom, pos, haplotypes, seed = task
        noise = np.random.default_rng(seed) if shape.dosages else None
        return bgzf.compress(text.vcf_records(chrom, pos, haplotypes, noise, shape.blur), level=2)

    traits = np.random.default_rng([job.options[SeedSettings].seed, 1])
    studies = [bgzf.compress("\t".join(gwas.HEADINGS).encode() + b"\n")]
    for chrom, pos, haplotypes in cohort.genotypes():
        if shape.gwas:
            eqtls = cohort.truth.causal_pos[cohort.truth.chrom == chrom].to_numpy()
            table = gwas.summary_statistics(chrom, pos, haplotypes, eqtls, traits)
            lines = table.to_csv(sep="\t", header=False, index=False, float_format="%.4g")
            studies.append(bgzf.compress(lines.encode()))
        parts = spans(len(pos), 1 + 1_000_000 // shape.samples)
        yield from job.pool.map(
            records, ((chrom, pos[p], haplotypes[p], int(pos[p.start])) for p in parts)
        )
    if shape.gwas:
        bgzf.write_blocks(job.space.scratch / GWAS, studies)
