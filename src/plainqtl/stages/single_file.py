"""Publish a picture or a page, which carries no record of the run that it came from."""

import filecmp
from collections.abc import Iterable
from pathlib import Path

from plainqtl.errors import OutputError, UsageError
from plainqtl.stages.common import Job


def require_suffix(out: Path, suffixes: Iterable[str]) -> str:
    if out.suffix.lower() not in suffixes:
        raise UsageError(f"--out {out} must end in one of {', '.join(suffixes)}.")
    return out.suffix.lower()


def publish_file(job: Job) -> None:
    """Only the same bytes, or an empty file, may be replaced without --overwrite."""
    out = job.space.out
    taken = not job.overwrite and out.exists() and out.stat().st_size
    if taken and not filecmp.cmp(out, job.staged, shallow=False):
        raise OutputError(f"{out} holds something else. Choose another --out, or give --overwrite.")
    job.space.publish([job.staged])
