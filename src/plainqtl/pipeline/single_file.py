"""Publish a picture, a page or a BED, which carries no record of the run that it came from."""

import filecmp
from collections.abc import Iterable
from pathlib import Path

from plainqtl.errors import OutputError, UsageError
from plainqtl.pipeline.job import Job
from plainqtl.runtime.log import log
from plainqtl.tables.expression import Expression, write_expression


def require_suffix(out: Path, suffixes: Iterable[str]) -> str:
    if out.suffix.lower() not in suffixes:
        raise UsageError(f"--out {out} must end in one of {', '.join(suffixes)}.")
    return out.suffix.lower()


def publish_file(job: Job, beside: Iterable[Path] = (), obsolete: Iterable[Path] = ()) -> None:
    """Only the same bytes, or an empty file, may be replaced without --overwrite."""
    out = job.space.out
    taken = not job.overwrite and out.exists() and out.stat().st_size
    if taken and not filecmp.cmp(out, job.staged, shallow=False):
        raise OutputError(f"{out} holds something else. Choose another --out, or give --overwrite.")
    job.space.publish([job.staged, *beside], obsolete)


def publish_expression(expression: Expression, job: Job, exact: bool = False) -> None:
    """Bgzipped and indexed if the output's name says so, and plain text otherwise."""
    out = job.space.out
    indexes = write_expression(job.staged, expression, exact)
    stale = [Path(f"{out}{suffix}") for suffix in (".tbi", ".csi")]
    publish_file(job, indexes, [path for path in stale if path.exists()])
    log.info("Wrote %d genes and %d samples to %s.", *expression.values.shape, out)
