"""Publish a picture, a page or a BED, which carries no record of the run that it came from."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from plainqtl.charts.canvas import IMAGE_MARK
from plainqtl.errors import UsageError
from plainqtl.pipeline.job import Job
from plainqtl.runtime.log import log
from plainqtl.store.replacing import by_content, not_ours
from plainqtl.store.signatures import Signature, contains, is_index, is_unmarked, mark, starts_with
from plainqtl.tables.expression import Expression, write_expression
from plainqtl.tables.panel_mark import PANEL_MARK

_INDEX_SUFFIXES = (".tbi", ".csi")

is_our_image = contains(IMAGE_MARK.encode())
has_our_headings = starts_with(f"({PANEL_MARK}\n)?#chr\tstart\tend\tgene_id\t".encode())


def require_suffix(out: Path, suffixes: Iterable[str]) -> str:
    if out.suffix.lower() not in suffixes:
        raise UsageError(f"--out {out} must end in one of {', '.join(suffixes)}.")
    return out.suffix.lower()


def require_recognised(job: Job, is_ours: Signature) -> None:
    """Before the work: what nothing could replace is refused at once."""
    if not by_content(job.space.out, is_ours).ours:
        raise not_ours(job.space.out)


def publish_file(job: Job, is_ours: Signature, beside: Iterable[Path] = ()) -> None:
    job.space.claim(by_content(job.space.out, is_ours, job.staged))
    job.space.publish([job.staged, *beside])


def claim_indexes(job: Job, path: Path) -> None:
    """An index goes with its file."""
    for suffix in _INDEX_SUFFIXES:
        occupant = by_content(Path(f"{path}{suffix}"), is_index)
        job.space.claim(replace(occupant, difference=None))


def _is_our_bed(path: Path) -> bool:
    """Its format has no room for a mark, and GTEx's own files have the same headings."""
    return has_our_headings(path) and not is_unmarked(path)


def publish_expression(
    expression: Expression, job: Job, exact: bool = False, beside: Iterable[Path] = ()
) -> None:
    """Bgzipped and indexed if the output's name says so, and plain text otherwise."""
    indexes = write_expression(job.staged, expression, exact)
    claim_indexes(job, job.space.out)
    publish_file(job, _is_our_bed, [*indexes, *beside])
    mark(job.space.out)
    log.info("Wrote %d genes and %d samples to %s.", *expression.values.shape, job.space.out)
