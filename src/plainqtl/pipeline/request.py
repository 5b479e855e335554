"""What a job is to scan, checked before any long work."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from plainqtl.analyses.protocol import Scan, Study
from plainqtl.errors import some
from plainqtl.fitting import memory
from plainqtl.fitting.design import Design
from plainqtl.fitting.relatives import with_late_kinship
from plainqtl.genotypes.source import Genotypes
from plainqtl.pipeline.job import Job
from plainqtl.runtime.allotment import allotted_memory
from plainqtl.runtime.log import log
from plainqtl.scan.genome import match_contigs
from plainqtl.scan.selection import genes_digest, select_genes
from plainqtl.scan.settings import Selection
from plainqtl.store.fit_file import fit_record
from plainqtl.store.record import KINSHIP, RELATIVES, Record
from plainqtl.variants.settings import VariantSettings

_THREADS_PER_LANE = 4  # one contig's serial steps (ordering, the writer) can feed about this many


class Request:
    def __init__(
        self, design: Design, genotypes: Genotypes, scans: Sequence[type[Scan]], job: Job
    ) -> None:
        self.genotypes = genotypes
        self.job = job
        self.contigs = match_contigs(design, genotypes)
        self.genes = select_genes(design.genes, job.options[Selection])
        self._details: dict[str, Any] = {}
        if design.kinship.source == "unknown":
            regional = job.options[Selection].region is not None
            design = with_late_kinship(design, genotypes, job.pool, regional)
            self._details[KINSHIP] = design.kinship.as_json()
        self.kinship = design.kinship
        study = Study(design, self.genes, self.contigs, job.options)
        _note_what_is_left_out(study)
        self.scans = [scan(study) for scan in scans]
        self.lanes = self._count_lanes(design)
        self._common = self._common_record(design)

    def record(self, *scans: Scan) -> Record:
        """What the file of a scan will say of itself, or the results of several."""
        settings = self._common.settings
        details = dict(self._details)
        for scan in scans:
            settings = settings.with_step(scan.kind.name, scan.settings)
            details |= scan.details
        return replace(self._common, settings=settings, details=details)

    def _common_record(self, design: Design) -> Record:
        options = self.job.options
        variants = options.record(VariantSettings) | {"genotype_field": self.genotypes.field}
        variants[RELATIVES] = self.kinship.identity
        of_fit = fit_record(design)
        return replace(
            of_fit,
            settings=of_fit.settings.with_step("variants", variants),
            genotypes=self.genotypes.identity,
            genotype_paths=[str(reader.path.resolve()) for reader in self.genotypes.readers],
            ref_is_known=self.genotypes.ref_is_known,
            genes=genes_digest(self.genes),
            chunk=options[Selection].chunk,
            region=options[Selection].region,
        )

    def _count_lanes(self, design: Design) -> int:
        """Contigs to scan at once: as many as the threads can use and the memory easily holds."""
        threads = self.job.pool.threads
        per_contig = sum(scan.bytes_per_contig for scan in self.scans)
        memory.require(design, memory.for_scan(design, threads, 1, per_contig))
        if not self.genotypes.seekable:
            return 1
        lanes = min(threads, 1 + -(-threads // _THREADS_PER_LANE))  # one more fills their gaps
        spare = allotted_memory() / 2
        while lanes > 1 and memory.for_scan(design, threads, lanes, per_contig) > spare:
            lanes -= 1
        return lanes


def _note_what_is_left_out(study: Study) -> None:
    if not len(study.genes):
        log.info("No gene falls in this chunk or region.")
    genes = study.design.genes
    lacking = study.genes[~np.isin(genes.chromosome_codes[study.genes], list(study.contigs))]
    if len(lacking):
        names = some(genes.table.chrom.iloc[lacking].unique())
        log.info(
            f"{len(lacking)} genes are on chromosomes without genotypes ({names}) "
            "and are not tested."
        )
