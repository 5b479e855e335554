"""What a run may replace or remove in its results folder. `store.replacing` has the rule."""

import json
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from plainqtl.analyses import registry
from plainqtl.analyses.protocol import Analysis
from plainqtl.errors import some
from plainqtl.report.html import is_our_page
from plainqtl.runtime.digest import content_digest
from plainqtl.runtime.log import log
from plainqtl.store.fit_file import FIT_FILE, FIT_KIND
from plainqtl.store.record import Record
from plainqtl.store.replacing import Occupant, by_record, foreign, is_vacant
from plainqtl.store.results import MAIN_TABLE, REPORT, SUMMARY
from plainqtl.store.workspace import Workspace

_ANOTHER_RUN = "another run's results"


def scan_files(analyses: Sequence[Analysis]) -> list[str]:
    return [scan.kind.file for analysis in analyses for scan in analysis.scans]


def result_files(analyses: Sequence[Analysis]) -> list[str]:
    """All that a finished run of these analyses writes."""
    outputs = [kind.file for analysis in analyses for kind in analysis.outputs]
    texts = [name for analysis in analyses for name in analysis.texts]
    return [SUMMARY, REPORT, *texts, *outputs, *scan_files(analyses), FIT_FILE]


def claim_folder(
    space: Workspace, record: Record, remade: Sequence[str], absorbed: Sequence[Path]
) -> None:
    """Refuse now, or else mark what must go for the folder to hold one run: that of `record`.

    `remade` are the names that the job will write, and `absorbed` the stored inputs that it keeps.
    """
    spared = taken_names(space, record)
    for name in result_files(registry.analyses()):
        if name in spared:
            continue
        occupant = _occupant(space.out / name, record)
        if name in remade:
            space.claim(occupant, absorbed)
        elif occupant.ours and occupant.path.resolve() not in space.inputs:
            space.claim(replace(occupant, difference=occupant.difference or _ANOTHER_RUN))
    kinds = [kind for own in registry.follow_ups() if not own.page for kind in own.kinds]
    for kind in kinds:
        for path in sorted(space.out.glob(f"{kind.name}.*parquet")):
            occupant = by_record(path, kind.name, record)
            if occupant.ours and occupant.difference:
                space.claim(replace(occupant, difference=_ANOTHER_RUN))


def taken_names(space: Workspace, record: Record) -> list[str]:
    """The dispensable results whose place holds a file of the user's."""
    names = [name for analysis in registry.analyses() for name in analysis.dispensable]
    return [
        name
        for name in names
        if (space.out / name).resolve() in space.inputs
        or not _occupant(space.out / name, record).ours
    ]


def holds_same_run(folder: Path, record: Record) -> bool:
    main = folder / f"{MAIN_TABLE}.parquet"
    occupant = by_record(main, MAIN_TABLE, record)
    return not is_vacant(main) and occupant.ours and not occupant.difference


def publish_folder(space: Workspace, made: Sequence[Path]) -> None:
    """The last of `made` marks the folder as finished."""
    removed = space.publish(made)
    if removed:
        log.warning("Removed the earlier run's %s.", some([path.name for path in removed]))


def _occupant(path: Path, record: Record) -> Occupant:
    if path.suffix == ".parquet":
        return by_record(path, FIT_KIND if path.name == FIT_FILE else path.stem, record)
    if is_vacant(path):
        return Occupant(path)
    if not (path.is_file() and _looks_ours(path)):
        return foreign(path)
    # These have no record of their own, and are of whichever run the main table is.
    main = path.with_name(f"{MAIN_TABLE}.parquet")
    if is_vacant(main):
        return Occupant(path, _ANOTHER_RUN)
    return Occupant(path, by_record(main, MAIN_TABLE, record).difference)


def _looks_ours(path: Path) -> bool:
    if path.name == SUMMARY:
        return bool(_our_summary(path))
    if path.name == REPORT:
        return is_our_page(path)
    digests = _our_summary(path.with_name(SUMMARY)).get("digests", {})
    return digests.get(path.name) == content_digest(path)  # people add notes to these files


def _our_summary(path: Path) -> dict[str, Any]:
    """Empty unless it is ours."""
    try:
        content = json.loads(path.read_text("utf-8"))
    except (OSError, ValueError):
        return {}
    is_ours = isinstance(content, dict) and {"format_version", "fit", "settings"} <= content.keys()
    return content if is_ours else {}
