"""`lookup`: chosen gene–variant pairs from any number of runs."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from plainqtl.analyses.across.lookup import look_up
from plainqtl.analyses.across.naming import by_name
from plainqtl.analyses.across.records import LOOKUP, joint_record
from plainqtl.analyses.across.studies import RunStudy
from plainqtl.errors import UsageError
from plainqtl.options import LOOKUP_OPTIONS
from plainqtl.pipeline.follow_up import files_of
from plainqtl.pipeline.job import start
from plainqtl.pipeline.single_file import publish_file, require_recognised
from plainqtl.public import public
from plainqtl.runtime.digest import digest
from plainqtl.runtime.log import log
from plainqtl.settings import Options, PathLike, Paths, TableLike, as_path, as_paths, warn_unused
from plainqtl.store import parquet
from plainqtl.store.replacing import by_record
from plainqtl.store.results import Results
from plainqtl.store.rows import schema_of
from plainqtl.store.signatures import starts_with
from plainqtl.tables import tsv
from plainqtl.tables.pair_list import read_pair_list

_ENDINGS = (".parquet", ".tsv", ".tsv.gz")
_HEADER = tsv.header(schema_of(LOOKUP.row).names)
_is_our_table = starts_with(_HEADER)


@public(LOOKUP_OPTIONS)
def lookup(
    results: Paths,
    *,
    pairs: TableLike,
    out: PathLike,
    label: Sequence[str] | None = None,
    genotypes: Paths | None = None,
    **options: Any,
) -> Path:
    """Write a row for each of the `pairs` and each run, and return the file's path.

    `genotypes` is taken as by every later command, and not read.
    """
    settings = Options(options, LOOKUP_OPTIONS)
    path, folders = Path(out), as_paths(results)
    ending = next((x for x in _ENDINGS if path.name.lower().endswith(x)), None)
    if ending is None:
        raise UsageError(f"--out {path} must end in one of {', '.join(_ENDINGS)}.")
    if not folders:
        raise UsageError("Give the folder of at least one run.")
    runs = {name: RunStudy(Results(folder)) for name, folder in by_name(folders, label).items()}
    inputs = [file for study in runs.values() for file in files_of(study.run)]
    with start(
        settings, path, [as_path(pairs), *as_paths(genotypes), *inputs], folder=False
    ) as job:
        if genotypes:
            warn_unused("genotypes", because="on a look-up, which reads only the results")
        asked = read_pair_list(as_path(pairs))
        tables = look_up(asked, runs, job.pool)
        if ending == ".parquet":
            identities = {name: study.identity for name, study in runs.items()}
            record = joint_record("lookup", identities, {"pairs": digest(asked.to_dict("list"))})
            job.space.claim(by_record(path, LOOKUP.name, record))
            schema = schema_of(LOOKUP.row)
            with parquet.writing(job.staged, schema, LOOKUP.name, record) as writer:
                for table in tables:
                    writer.write_table(table)
            job.space.publish([job.staged])
        else:
            require_recognised(job, _is_our_table)
            if ending == ".tsv.gz":
                with tsv.bgzipped(job.staged, _HEADER, job.pool) as add:
                    for table in tables:
                        add(tsv.body, table)
            else:
                with job.staged.open("wb") as file:
                    file.write(_HEADER)
                    file.writelines(map(tsv.body, tables))
            publish_file(job, _is_our_table)
    log.info("Wrote %s rows to %s.", f"{len(asked) * len(runs):,}", path)
    return path
