"""From the scans' files to a results folder: a whole run's, or one chunk's."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

from plainqtl.analyses.protocol import Conclusion, Merged
from plainqtl.pipeline.folder import (
    claim_folder,
    holds_same_run,
    publish_folder,
    result_files,
    taken_names,
)
from plainqtl.pipeline.gathering import Gathered
from plainqtl.pipeline.job import Job
from plainqtl.report.follow_ups import carry_over
from plainqtl.report.run_page import write_report
from plainqtl.runtime.digest import content_digest
from plainqtl.runtime.log import log
from plainqtl.scan.settings import Selection
from plainqtl.settings import FdrSettings, Options
from plainqtl.store.fit_file import FIT_FILE, read_fit, read_header, write_fit
from plainqtl.store.record import Record
from plainqtl.store.results import REPORT, SUMMARY
from plainqtl.store.versions import FORMAT_VERSION
from plainqtl.store.workspace import link_or_copy
from plainqtl.variants.screening import Fate, Remarks
from plainqtl.version import __version__


def with_fdr(record: Record, options: Options) -> Record:
    """The record of the results that come from scans with this one."""
    return replace(record, settings=record.settings.with_step("fdr", options.record(FdrSettings)))


def finish_run(fit_path: Path, paths: list[Path], allow_partial: bool, job: Job) -> None:
    """Make every result in the work folder, and then publish them together."""
    folder = job.space.scratch
    header = read_header(fit_path)
    gathered = Gathered(header, paths, job.pool)
    gathered.require_complete(allow_partial)
    record = with_fdr(gathered.record, job.options)
    names = result_files(gathered.analyses)
    claim_folder(job.space, record, names, absorbed=[fit_path, *paths])

    merged = Merged(
        header=gathered.header,
        fit_path=fit_path,
        record=record,
        tables=gathered.tables,
        paths={s.kind.name: [chunk.path for chunk in gathered.chunks(s)] for s in gathered.scans},
        details={s.kind.name: gathered.chunks(s)[0].record.details for s in gathered.scans},
        variants=gathered.variant_counts(),
        folder=folder,
        pool=job.pool,
    )
    writing = job.pool.submit(gathered.write, folder, Selection())
    conclusions = [analysis.conclude(merged) for analysis in gathered.analyses]
    for name in taken_names(job.space, record):
        (folder / name).unlink()
        log.warning(
            f"{job.space.out / name} is not plainqtl's, or is an input, so it stays as it is."
        )
    if len(gathered.header.kinship) > len(header.kinship):  # the follow-ups will need it
        write_fit(folder / FIT_FILE, read_fit(fit_path).with_kinship(gathered.header.kinship))
    else:
        link_or_copy(fit_path, folder / FIT_FILE)
    writing.result()
    summary = _summary(gathered, merged, conclusions, job.warnings)
    texts = [folder / name for analysis in gathered.analyses for name in analysis.texts]
    summary["digests"] = {path.name: content_digest(path) for path in texts if path.exists()}
    (folder / SUMMARY).write_text(json.dumps(summary, indent=2) + "\n", "utf-8")
    write_report(folder / REPORT, summary, [conclusion.report for conclusion in conclusions])
    if holds_same_run(job.space.out, record):  # its follow-ups stay
        carry_over(job.space.out / REPORT, folder / REPORT)
    made = [folder / name for name in reversed(names)]
    publish_folder(job.space, [path for path in made if path.exists()])

    fates = [f"{count:,} {fate}" for fate, count in summary["variants"].items() if count]
    log.info("Variants: %s.", ", ".join(fates))
    main, *others = sorted(conclusions, key=lambda conclusion: not conclusion.report.comes_first)
    for conclusion in others:
        log.info(conclusion.headline)
    log.info("%s Results are in %s.", main.headline, job.space.out)


def finish_chunk(fit_path: Path, paths: list[Path], with_fit: bool, job: Job) -> None:
    """Only the scans' files, for `adjust` to join with other chunks'."""
    folder, selection = job.space.scratch, job.options[Selection]
    made = Gathered(read_header(fit_path), paths, job.pool).write(folder, selection)
    if with_fit:
        link_or_copy(fit_path, folder / FIT_FILE)
        made.insert(0, folder / FIT_FILE)
    publish_folder(job.space, made)
    log.info(
        f"Chunk {selection.chunk} is in {job.space.out}. Join all chunks with `plainqtl adjust`."
    )


def _summary(
    gathered: Gathered, merged: Merged, conclusions: list[Conclusion], warnings: list[str]
) -> dict[str, Any]:
    header = merged.header
    provenance = header.provenance
    records = [chunk.record for chunk in gathered.every_chunk()]
    summary: dict[str, Any] = {"version": __version__, "format_version": FORMAT_VERSION}
    for conclusion in conclusions:
        summary |= conclusion.summary
    summary |= {
        "fit": header.identity,
        "inputs": provenance.inputs | {"genotypes": merged.record.genotype_paths},
        "settings": merged.settings,
        "regions": sorted({record.region for record in records if record.region}),
        "samples": provenance.samples,
        "covariates": provenance.covariates,
        "model": header.model_report,
        "dof": header.dof,
        "imputed_values": int(header.genes.imputed_counts.sum()),
        "imputation": provenance.imputation,
        "adjusted_input": provenance.adjusted_input,
        **{name: merged.variants[name] for name in Remarks._fields},
        "variants": {fate.name: merged.variants[fate.name] for fate in Fate},
    }
    of_chunks = [text for record in records for text in record.warnings]
    return summary | {"warnings": list(dict.fromkeys(provenance.warnings + of_chunks + warnings))}
