"""Publish a picture, a page or a BED, which carries no record of the run that it came from."""

from collections.abc import Iterable
from pathlib import Path

from plainqtl.errors import UsageError
from plainqtl.pipeline.job import Job
from plainqtl.runtime.log import log
from plainqtl.store.replacing import Occupant, by_content
from plainqtl.tables.expression import Expression, write_expression

_INDEX_SUFFIXES = (".tbi", ".csi")


def require_suffix(out: Path, suffixes: Iterable[str]) -> str:
    if out.suffix.lower() not in suffixes:
        raise UsageError(f"--out {out} must end in one of {', '.join(suffixes)}.")
    return out.suffix.lower()


def publish_expression(expression: Expression, job: Job, exact: bool = False) -> None:
    """Bgzipped and indexed if the output's name says so, and plain text otherwise."""
    out = job.space.out
    indexes = write_expression(job.staged, expression, exact)
    job.space.claim(by_content(out, job.staged))
    for suffix in _INDEX_SUFFIXES:  # an index goes with its file
        job.space.claim(Occupant(Path(f"{out}{suffix}")))
    job.space.publish([job.staged, *indexes])
    log.info("Wrote %d genes and %d samples to %s.", *expression.values.shape, out)
