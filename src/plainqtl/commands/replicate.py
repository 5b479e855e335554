"""`replicate`: how each study's eGenes fare in the others."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from plainqtl.analyses.across.naming import by_name
from plainqtl.analyses.across.records import REPLICATED_PAIRS, REPLICATION, as_table, joint_record
from plainqtl.analyses.across.replication import check_overlap, replications, warn_of_shared_donors
from plainqtl.analyses.across.settings import ReplicationSettings
from plainqtl.analyses.across.studies import open_study
from plainqtl.errors import UsageError
from plainqtl.options import REPLICATE_OPTIONS
from plainqtl.pipeline.job import start
from plainqtl.pipeline.own_folder import claim_tables_and_pages
from plainqtl.public import public
from plainqtl.report.html import is_our_page
from plainqtl.report.replication import ReplicationPage
from plainqtl.runtime.log import log
from plainqtl.settings import FdrSettings, Options, PathLike, Paths, Tables, as_paths, warn_unused
from plainqtl.store import parquet
from plainqtl.store.rows import schema_of
from plainqtl.tables.published import ALL_PAIRS

_PAGE = "replication.html"


@public(REPLICATE_OPTIONS)
def replicate(
    results: Tables,
    *,
    out: PathLike,
    label: Sequence[str] | None = None,
    genotypes: Paths | None = None,
    **options: Any,
) -> Path:
    """Write `replication.parquet`, its pairs and a page, and return their folder.

    Each of `results` is a run's folder or a published table. `genotypes` is taken as by every
    later command, and not read.
    """
    settings = Options(options, REPLICATE_OPTIONS)
    paths = as_paths(results)
    if len(paths) < 2:
        raise UsageError("Give at least two studies: the folders of runs, or published tables.")
    names = by_name(paths, label)
    fdr, at = settings[FdrSettings].fdr, settings[ReplicationSettings].at
    with start(settings, out, [*paths, *as_paths(genotypes)], folder=True) as job:
        if genotypes:
            warn_unused("genotypes", because="on replication, which reads only the results")
        studies = {name: open_study(path, at == "best") for name, path in names.items()}
        identities = {name: study.identity for name, study in studies.items()}
        record = joint_record("replicate", identities, {"fdr": fdr, "at": at})
        kinds = (REPLICATION, REPLICATED_PAIRS)
        claim_tables_and_pages(job.space, record, kinds, {_PAGE: is_our_page})
        warn_of_shared_donors(studies)

        page = ReplicationPage(studies, fdr)
        statuses: Counter[str] = Counter()
        folder, kind = job.space.scratch, REPLICATED_PAIRS
        schema = schema_of(kind.row)
        with parquet.writing(
            folder / kind.file, schema, kind.name, record, compression="zstd"
        ) as writer:
            for outcome in replications(studies, fdr, job.pool):
                page.add(outcome)
                writer.write_table(as_table(outcome.pairs, kind))
                if outcome.row.replication_holds == ALL_PAIRS:
                    statuses.update(outcome.pairs.status.tolist())
        check_overlap(page.rows, statuses)
        page.write(folder / _PAGE, job.warnings)
        record = replace(record, warnings=job.warnings)
        parquet.write_rows(folder / REPLICATION.file, page.rows, REPLICATION, record)
        job.space.publish([folder / _PAGE, folder / kind.file, folder / REPLICATION.file])
    log.info("%s Open %s.", page.headline(), Path(out) / _PAGE)
    return Path(out)
