"""`network`: the partial correlations of some genes in several conditions."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

from plainqtl.errors import UsageError
from plainqtl.networks import page
from plainqtl.networks.conditions import Study, read_study
from plainqtl.networks.named_tables import NamedTables, named_tables
from plainqtl.networks.network import Networks, learn_networks, memory_needed
from plainqtl.networks.records import DIFFERENCES, EDGES
from plainqtl.networks.settings import NetworkSettings
from plainqtl.options import NETWORK_OPTIONS
from plainqtl.pipeline.job import Job, start
from plainqtl.pipeline.own_folder import claim_tables_and_pages
from plainqtl.public import public
from plainqtl.report.html import is_our_page, write_page
from plainqtl.runtime.allotment import require_memory
from plainqtl.runtime.digest import digest
from plainqtl.runtime.log import log
from plainqtl.settings import Options, PathLike, SeedSettings
from plainqtl.store.parquet import write_table
from plainqtl.store.record import FIT_STEP, Record, StoredSettings
from plainqtl.store.results import REPORT, SUMMARY
from plainqtl.store.signatures import starts_with
from plainqtl.version import __version__

_PAGES = {REPORT: is_our_page, SUMMARY: starts_with(rb'\{\s*"version": ')}


@public(NETWORK_OPTIONS)
def network(
    *, expression: NamedTables, out: PathLike, covariates: NamedTables | None = None, **options: Any
) -> Path:
    """Write the networks of `genes`, their differences and a page to a folder; return its path.

    `expression` and `covariates` are dictionaries by condition, or lists of "NAME=FILE".
    """
    settings = Options(options, NETWORK_OPTIONS)
    asked, seed = settings[NetworkSettings], settings[SeedSettings].seed
    tables = named_tables("expression", expression)
    known = named_tables("covariates", [] if covariates is None else covariates)
    if asked.genes is None:
        raise UsageError("Give --genes, a list of the network's genes.")
    inputs = [path for paths in (*tables.values(), *known.values()) for path in paths]
    with start(settings, out, inputs, folder=True) as job:
        study = read_study(tables, known, asked.genes, settings)
        require_memory(
            memory_needed(study, job.pool.threads),
            f"A network of {len(study.genes):,} genes in {len(study.conditions)} conditions",
            "use fewer genes, conditions or --threads",
        )
        record = _record(study, asked, seed)
        claim_tables_and_pages(job.space, record, [EDGES, DIFFERENCES], _PAGES)
        _publish(learn_networks(study, asked, seed, job.pool), record, job)
    return Path(out)


def _record(study: Study, asked: NetworkSettings, seed: int) -> Record:
    parts = [digest(own.name, own.donors, own.values, own.covariates) for own in study.conditions]
    settings = {"ridge": asked.ridge, "fusion": asked.fusion, "fdr": asked.fdr, "seed": seed}
    return Record(digest(study.genes, parts), StoredSettings({FIT_STEP: settings}))


def _publish(networks: Networks, record: Record, job: Job) -> None:
    folder = job.space.scratch
    record = replace(record, warnings=job.warnings)
    summary = {"version": __version__} | networks.summary()
    summary |= {"settings": record.settings.flat, "warnings": job.warnings}
    (folder / SUMMARY).write_text(json.dumps(summary, indent=2) + "\n", "utf-8")
    write_page(folder / REPORT, "network.html", summary=summary, **page.page_values(networks))
    write_table(folder / EDGES.file, networks.edge_table(), EDGES, record)
    write_table(folder / DIFFERENCES.file, networks.difference_table(), DIFFERENCES, record)
    job.space.publish([folder / name for name in (REPORT, EDGES.file, DIFFERENCES.file, SUMMARY)])
    log.info("%s Open %s.", page.headline(networks), job.space.out / REPORT)
