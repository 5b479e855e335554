"""One follow-up may use another's results, and is outdated when those are replaced."""

from pathlib import Path
from typing import Any

from plainqtl.analyses import registry
from plainqtl.errors import InputError
from plainqtl.report.follow_ups import drop_from_report
from plainqtl.runtime.digest import content_digest
from plainqtl.runtime.log import log
from plainqtl.store.kind import Kind
from plainqtl.store.results import Results

_ABSENT = "none"


def identity(run: Results, kind: Kind[Any]) -> str:
    path = run.folder / kind.file
    return f"file {content_digest(path)}" if path.is_file() else _ABSENT


def require_unchanged(
    used: dict[str, str], recorded: dict[str, Any], run: Results, part: Path
) -> None:
    """`used` has the present identities, and `recorded` the settings of `part`."""
    for name, present in used.items():
        if recorded[name] != present:
            raise InputError(
                f"The {name} in {run.folder} has changed since {part} was made. Make the chunks "
                "again."
            )


def drop_outdated(run: Results, kind: Kind[Any], before: str) -> None:
    """`before` is the identity that the run's file of this kind had."""
    if before in (_ABSENT, identity(run, kind)):
        return
    for other in registry.follow_ups():
        if kind in other.uses.values() and drop_from_report(run.folder, other.command):
            log.warning(
                f"The results of `{other.command}` rest on those that were just replaced, and are "
                "taken out of the run's report. Make them again."
            )
