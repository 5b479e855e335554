"""`call-independent`: how many signals each eGene has."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from plainqtl.analyses.cis.pair_scan import PairLabels
from plainqtl.analyses.independent.search import MOST_SIGNALS, IndependentScan
from plainqtl.analyses.loci.rescan import Rescan
from plainqtl.errors import InputError, OutputError, UsageError, some
from plainqtl.options import INDEPENDENT_OPTIONS
from plainqtl.pipeline.chunks import missing_chunks
from plainqtl.pipeline.job import Job, start
from plainqtl.runtime.log import log, progress
from plainqtl.scan.parts import select_genes
from plainqtl.scan.settings import Selection
from plainqtl.settings import Options, PathLike, Paths, as_paths
from plainqtl.store import results as files
from plainqtl.store import schemas, stored
from plainqtl.store.kinds import TESTED
from plainqtl.store.null_file import null_fits
from plainqtl.store.results import Results

KIND = "independent"


def call_independent(
    results: PathLike,
    *,
    genotypes: Paths | None = None,
    out: PathLike | None = None,
    merge: Paths | None = None,
    **options: Any,
) -> Path:
    """Find the conditionally independent signals of a run's eGenes; return the file's path.

    With `chunk`, each job writes a file of its own; `merge` then joins those files, or the ones
    under their default names in a folder.
    """
    settings, run = Options(options, INDEPENDENT_OPTIONS), Results(Path(results))
    selection, parts = settings[Selection], _chunk_files(as_paths(merge))
    if parts and selection.changed():
        raise UsageError(f"--merge cannot be combined with {selection.changed()[0]}.")
    if out is None:
        labels = [f"region-{selection.region}"] * bool(selection.region)
        labels += ["chunk-{}-of-{}".format(*selection.share())] * bool(selection.chunk)
        out = run.folder / ".".join([KIND, *labels, "parquet"]).replace(":", "_")
    with start(settings, out, [*run.files, *parts, *as_paths(genotypes)], folder=False) as job:
        egenes = {
            row["phenotype_id"]: row["pval_beta"]
            for row in run.genes.to_pylist()
            if row["status"] == TESTED and row["qval"] <= run.settings["fdr"]
        }
        covered = list(egenes)
        if selection.changed():
            chosen = set(run.fit.genes.phenotype_id.iloc[select_genes(run.fit, selection)])
            covered = [name for name in egenes if name in chosen]
        record = run.record | selection.record() | {"kind": KIND, "egenes": covered}
        _require_replaceable(job, record)
        if "groups" in run.summary:
            log.warning(
                "Signals are found for each phenotype in genes.parquet, not for each group."
            )
        if parts:
            table = _merge(parts, run, covered)
        else:
            rows = _signals(run, genotypes, covered, max(egenes.values(), default=0), job)
            table = _in_order(schemas.table_of(rows, schemas.INDEPENDENT), covered)
        stored.write_table(job.staged, table, KIND, record)
        job.space.publish([job.staged])
    log.info("%s signals in %s eGenes are in %s.", f"{len(table):,}", f"{len(covered):,}", out)
    return Path(out)


def _chunk_files(paths: list[Path]) -> list[Path]:
    found = []
    for path in paths:
        inner = sorted(path.glob(f"{KIND}.*.parquet")) if path.is_dir() else [path]
        if not inner:
            raise InputError(f"{path} holds no {KIND}.*.parquet: no chunk has finished there.")
        found += inner
    return found


def _require_replaceable(job: Job, record: stored.Record) -> None:
    """The chunks of one run differ only in their eGenes."""
    out = job.space.out
    files.require_replaceable(out, record, job.overwrite)
    taken = not job.overwrite and out.exists() and out.stat().st_size
    if taken and stored.read_record(out)["egenes"] != record["egenes"]:
        raise OutputError(
            f"{out} holds the signals of other genes. Choose another --out, or give --overwrite."
        )


def _signals(
    run: Results, genotypes: Paths | None, names: list[str], cut: float, job: Job
) -> Iterator[dict[str, Any]]:
    scan, fits = Rescan(run, genotypes, job.pool), null_fits(run.table(files.NULL))
    ids, genes = run.fit.genes.phenotype_id.to_numpy(), scan.rows_of(names)
    nulls = {int(gene): fits[ids[gene]] for gene in genes}
    with progress(len(genes), "eGenes") as bar:
        for contig, part in scan.genotyped_parts(genes):
            labels, targets = PairLabels(run.fit, contig), scan.targets(part.windows.genes)
            for _, batch in scan.sweep(part, [IndependentScan(labels, targets, nulls, cut)]):
                for found in batch:
                    scan.require_same(ids[found.gene], found.num_var, found.lead)
                    if found.cut_short:
                        log.warning(
                            "The search stopped at %d signals for %s.",
                            MOST_SIGNALS,
                            ids[found.gene],
                        )
                    yield from found.rows
                bar.update(len(batch))


def _in_order(table: pa.Table, names: list[str]) -> pa.Table:
    place = {name: index for index, name in enumerate(names)}
    return table.take(
        np.argsort([place[x] for x in table["phenotype_id"].to_pylist()], kind="stable")
    )


def _merge(paths: list[Path], run: Results, egenes: list[str]) -> pa.Table:
    tables, records, holder = [], [], dict[str, Path]()
    for path in paths:
        table, record = stored.read_table(path, KIND)
        cause = stored.disagreement(record, run.record)
        if cause or record["genes"] != run.record["genes"]:
            raise InputError(
                f"{path} is not from the run in {run.folder}, but from {cause or 'other genes'}."
            )
        if twice := next((name for name in record["egenes"] if name in holder), None):
            raise InputError(
                f"A chunk is repeated: gene {twice} is in {holder[twice]} and in {path}."
            )
        holder |= dict.fromkeys(record["egenes"], path)
        tables.append(table)
        records.append(record)
    if absent := [name for name in egenes if name not in holder]:
        raise InputError(
            f"The files lack {len(absent):,} eGenes: {some(absent, 3)}.{missing_chunks(records)}"
        )
    return _in_order(pa.concat_tables(tables), egenes)
