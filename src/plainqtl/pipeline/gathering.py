"""Gather the files of a run's scans, and refuse any that is missing, repeated or foreign."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import pyarrow as pa

from plainqtl.analyses import registry
from plainqtl.analyses.protocol import NOT_GENOTYPED, Analysis, Scan
from plainqtl.chromosomes import match_chromosomes
from plainqtl.errors import InputError, UsageError
from plainqtl.fitting.fit import FitHeader
from plainqtl.pipeline.chunks import Chunk, in_order, require_each_once
from plainqtl.runtime.pool import Pool
from plainqtl.scan.selection import genes_digest
from plainqtl.scan.settings import Selection
from plainqtl.stats.kinship import Kinship
from plainqtl.store import parquet
from plainqtl.store.fit_file import fit_record
from plainqtl.store.pairs_file import read_genes
from plainqtl.store.record import KINSHIP, Record
from plainqtl.store.workspace import link_or_copy


def find_files(paths: Sequence[Path]) -> list[Path]:
    """Each path is a file, a folder of parts, or the folder of a chunk or a run."""
    names = [scan.kind.file for scan in _every_scan().values()]
    files = []
    for path in paths:
        inner = [path / name for name in names if (path / name).exists()]
        found = [file for place in inner or [path] for file in parquet.part_files(place)]
        if not found:
            cause = "that chunk has not finished"
            if any(any(path.glob(f"*/{name}")) for name in names):
                cause = f"to give the chunks inside it, write {path}/*"
            usual = [s.kind.name for a in registry.analyses() if not a.asked_for for s in a.scans]
            raise InputError(f"{path} holds no {' or '.join(usual)}: {cause}.")
        files += found
    return files


def _every_scan() -> dict[str, type[Scan]]:
    return {scan.kind.name: scan for analysis in registry.analyses() for scan in analysis.scans}


class Gathered:
    """Files that belong to one fit and agree in their settings, each kind in testing order."""

    def __init__(self, header: FitHeader, paths: Sequence[Path], pool: Pool) -> None:
        if not paths:
            raise UsageError("Give the scans' files, or the chunks' folders.")
        self.header = header
        self._order: list[str] = header.genes.ids[header.genes.testing_order].tolist()
        self._scans = _every_scan()
        self._chunks: dict[str, list[Chunk]] = {name: [] for name in self._scans}
        self.record = fit_record(header)
        for chunk in pool.map(self._read, paths):
            self._add(chunk)
        self.header = self._with_late_kinship(header)
        self._place = place = {name: index for index, name in enumerate(self._order)}
        for chunks in self._chunks.values():
            chunks.sort(
                key=lambda chunk: min(map(place.__getitem__, chunk.genes), default=len(place))
            )
        self._present = {name for chunk in self.every_chunk() for name in chunk.genes}
        genes = genes_digest(header.genes.named(list(self._present)))
        self.record = replace(self.record, genes=genes)

    def _read(self, path: Path) -> Chunk:
        record = parquet.read_record(path, *self._scans)
        kind = self._scans[record.kind].kind
        table = read_genes(path, kind) if kind.pair else parquet.read_table(path, kind)
        return Chunk(path, record, table, table["phenotype_id"].to_pylist())

    def _add(self, new: Chunk) -> None:
        record = new.record
        cause = record.disagreement(self.record)
        if cause:
            unlike = (chunk for chunk in self.every_chunk() if record.disagreement(chunk.record))
            other = next(unlike, "the fit given")
            raise InputError(f"{new.path} does not belong with {other}: it is from {cause}.")
        self._chunks[record.kind].append(new)
        self.record = replace(
            self.record,
            settings=self.record.settings | record.settings,
            genotypes=self.record.genotypes | record.genotypes,
            genotype_paths=sorted({*self.record.genotype_paths, *record.genotype_paths}),
            ref_is_known=False if self.record.ref_is_known is False else record.ref_is_known,
        )

    def _with_late_kinship(self, header: FitHeader) -> FitHeader:
        """The scans have found it, if the fit was made without genotypes."""
        records = [chunk.record for chunk in self.every_chunk()]
        found = [record.details[KINSHIP] for record in records if KINSHIP in record.details]
        if not found:
            return header
        least_precise = max(found, key=lambda kinship: kinship["least"])
        return replace(header, kinship=Kinship.from_json(len(header.samples), least_precise))

    def every_chunk(self) -> list[Chunk]:
        return [chunk for chunks in self._chunks.values() for chunk in chunks]

    def chunks(self, scan: type[Scan]) -> list[Chunk]:
        return self._chunks[scan.kind.name]

    @cached_property
    def analyses(self) -> list[Analysis]:
        """Those that every run has, and any other that has a file here."""
        return [
            analysis
            for analysis in registry.analyses()
            if analysis.suits(self.header.genes)
            and (analysis.asked_for is None or any(map(self.chunks, analysis.scans)))
        ]

    @property
    def scans(self) -> list[type[Scan]]:
        return [scan for analysis in self.analyses for scan in analysis.scans]

    def require_complete(self, allow_partial: bool) -> None:
        """With `allow_partial`, genes may be absent if they are absent from every kind of file."""
        for scan in self.scans:
            if not self.chunks(scan):
                raise InputError(
                    f"No {scan.kind.name} file was given. Add those that `{scan.command}` wrote."
                )
        wanted = self._order
        remedy = ", or give --allow-partial for an FDR over the rest"
        if allow_partial:
            wanted = [name for name in self._order if name in self._present]
            remedy = ""
        for scan in self.scans:
            require_each_once(self.chunks(scan), wanted, f"{scan.kind.name} files", "genes", remedy)
        self._require_same_chromosomes()

    def _require_same_chromosomes(self) -> None:
        """A job may be given only some chromosomes' files, but not fewer than its genes need."""
        genes = self.header.genes
        chrom = dict(zip(genes.ids, genes.table.chrom, strict=True))
        genotyped = match_chromosomes(set(chrom.values()), self.record.genotypes)
        for chunk in self.every_chunk():
            for name, status in zip(chunk.genes, chunk.table["status"].to_pylist(), strict=True):
                if status == NOT_GENOTYPED and chrom[name] in genotyped:
                    raise InputError(
                        f"{chunk} is from other genotypes: they lacked chromosome {chrom[name]}, "
                        "which other chunks had. Run it again with all the genotype files."
                    )

    @cached_property
    def tables(self) -> dict[str, pa.Table]:
        """The genes' rows, by kind."""
        return {
            scan.kind.name: in_order([chunk.table for chunk in self.chunks(scan)], self._place)
            for scan in self.scans
        }

    def variant_counts(self) -> Counter[str]:
        """Every scan sees the same variants, so the first speaks for all."""
        counts: Counter[str] = Counter()
        for chunk in self.chunks(self.scans[0]):
            counts.update(chunk.record.variants)
        return counts

    def write(self, folder: Path, selection: Selection) -> list[Path]:
        """A folder of parts for each kind of pairs, and one file for each other kind."""
        for scan in self.scans:
            target = folder / scan.kind.file
            if scan.kind.pair:
                target.mkdir()
                for number, chunk in enumerate(self.chunks(scan)):
                    link_or_copy(chunk.path, target / f"part-{number:05d}.parquet")
            else:
                record = self._joined_record(scan, selection)
                parquet.write_table(target, self.tables[scan.kind.name], scan.kind, record)
        return [folder / scan.kind.file for scan in self.scans]

    def _joined_record(self, scan: type[Scan], selection: Selection) -> Record:
        return replace(
            self.chunks(scan)[0].record,
            genotypes=self.record.genotypes,
            genotype_paths=self.record.genotype_paths,
            ref_is_known=self.record.ref_is_known,
            genes=self.record.genes,
            chunk=selection.chunk,
            region=selection.region,
            variants=self.variant_counts(),
        )
