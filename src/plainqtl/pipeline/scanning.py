"""Carry out a request: any number of scans in one pass over the genotypes, each into its file."""

from collections import Counter
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from plainqtl.analyses.protocol import NO_VARIANTS, NOT_GENOTYPED, Batch, Scan
from plainqtl.fitting.fit import Fit
from plainqtl.fitting.genes import Genes
from plainqtl.pipeline.job import start
from plainqtl.pipeline.request import Request
from plainqtl.runtime.log import progress, timed
from plainqtl.runtime.pool import Pool
from plainqtl.scan.genome import Genome
from plainqtl.scan.labels import Labels
from plainqtl.scan.parts import Part
from plainqtl.scan.selection import genes_digest
from plainqtl.scan.settings import Selection
from plainqtl.scan.sweep import Scanner
from plainqtl.settings import Options, PathLike, Paths, as_paths
from plainqtl.store import parquet
from plainqtl.store.fit_file import read_fit
from plainqtl.store.kind import Kind
from plainqtl.store.pairs_file import PairsWriter
from plainqtl.store.record import Record
from plainqtl.store.replacing import by_record
from plainqtl.store.rows import to_table
from plainqtl.variants.settings import VariantSettings


def scan_alone(
    scan: type[Scan], genotypes: Paths, fit_path: PathLike, out: PathLike, options: Options
) -> Path:
    """One scan with a stored fit, into one file."""
    paths = as_paths(genotypes)
    with start(options, out, [Path(fit_path), *paths], folder=False) as job:
        fit = read_fit(Path(fit_path))
        request = Request(fit.design, job.open_genotypes(paths), [scan], job)
        job.space.claim(by_record(job.space.out, scan.kind.name, request.record(*request.scans)))
        with timed("The scan"), progress(len(request.genes), "genes") as bar:
            scanning = Scanning(fit, request)
            scanning.write(scanning.parts, [job.staged], bar)
        job.space.publish([job.staged])
    return Path(out)


class Scanning:
    def __init__(self, fit: Fit, request: Request) -> None:
        fit = fit.with_kinship(request.kinship)
        self._fit = fit
        self._genes = fit.genes
        self._request = request
        options, pool = request.job.options, request.job.pool
        self._genome = Genome(
            fit, request.genotypes, request.contigs, options[VariantSettings], pool
        )
        self.parts = self._genome.parts(request.genes, whole=options[Selection].region is None)
        # Made here, once: several threads may scan parts at the same time.
        has_windows = any(len(part.windows) for part in self.parts)
        self._targets = self._genome.targets if has_windows else None
        self._makers = [scan.start(self._genome) for scan in request.scans]

    def write(self, parts: Sequence[Part], paths: Sequence[Path], bar: Any) -> None:
        """Scan `parts` into one file for each of the request's scans."""
        scans, job = self._request.scans, self._request.job
        counts: Counter[str] = Counter()
        with ExitStack() as stack:
            files = [
                _ScanFile(path, scan.kind, job.pool, stack)
                for scan, path in zip(scans, paths, strict=True)
            ]
            for part in parts:
                self._scan_part(part, files, counts, bar)
            genes = genes_digest(np.concatenate([part.genes for part in parts]))
            for scan, file in zip(scans, files, strict=True):
                record = self._request.record(scan)
                record = replace(record, genes=genes, variants=counts, warnings=job.warnings)
                file.finish(scan.condensed(file.rows(parts, self._genes), self._fit), record)

    def _scan_part(
        self, part: Part, files: list["_ScanFile"], counts: Counter[str], bar: Any
    ) -> None:
        shown = 0
        for index, batch in self._genome.sweep(part, self._scanners(part), counts):
            files[index].add(batch)
            if index == 0:
                shown += len(batch.rows)
                bar.update(len(batch.rows))
        bar.update(len(part.genes) - shown)

    def _scanners(self, part: Part) -> list[Scanner]:
        if part.contig is None or self._targets is None or not len(part.windows):
            return []
        labels = Labels(self._genes, part.contig)
        targets = self._targets.build(part.windows.genes)
        return [make(labels, targets) for make in self._makers]


class _ScanFile:
    """Pairs are written as they come, and the genes' rows at the end."""

    def __init__(self, path: Path, kind: Kind[Any], pool: Pool, stack: ExitStack) -> None:
        self._path = path
        self._kind = kind
        self._rows: dict[int, Any] = {}
        self._pairs = stack.enter_context(PairsWriter(path, kind, pool)) if kind.pair else None

    def add(self, batch: Batch[Any]) -> None:
        self._rows |= batch.rows
        if self._pairs and batch.pairs:
            self._pairs.add(batch.pairs, batch.shortlisted)

    def rows(self, parts: Sequence[Part], genes: Genes) -> list[Any]:
        return [self._row(gene, part, genes) for part in parts for gene in part.genes]

    def finish(self, rows: list[Any], record: Record) -> None:
        table = to_table(rows, self._kind.row)
        if self._pairs:
            self._pairs.finish(table, record)
        else:
            parquet.write_table(self._path, table, self._kind, record)

    def _row(self, gene: int, part: Part, genes: Genes) -> Any:
        if gene in self._rows:
            return self._rows[gene]
        status = genes.status[gene]
        if genes.usable[gene]:
            status = NOT_GENOTYPED if part.contig is None else NO_VARIANTS
        return self._kind.row(phenotype_id=genes.ids[gene], status=status)
