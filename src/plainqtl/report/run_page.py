"""`report.html`: what went into a run, and what each of its analyses has to say."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from plainqtl.analyses.protocol import ReportPart
from plainqtl.report.html import macros, write_page


def write_report(path: Path, summary: dict[str, Any], parts: Sequence[ReportPart]) -> None:
    shared = {"summary": summary, "settings": summary["settings"]}
    filled = [macros(part.package, "report.html", shared | part.values) for part in parts]
    order = sorted(range(len(parts)), key=lambda index: not parts[index].comes_first)
    verdicts = [filled[index] for index in order]
    health = _overall_health(parts, summary["warnings"])
    write_page(path, "run.html", health=health, verdicts=verdicts, parts=filled, **shared)


def write_sample_page(path: Path, part: ReportPart, warnings: list[str]) -> None:
    """The sample checks' part alone, which has no run to summarise."""
    filled = macros(part.package, "report.html", {"summary": None} | part.values)
    health = _overall_health([part], warnings)
    write_page(path, "samples.html", health=health, part=filled, warnings=warnings)


def _overall_health(parts: Sequence[ReportPart], warnings: list[str]) -> str:
    healths = {part.health for part in parts}
    if "bad" in healths:
        return "bad"
    return "doubtful" if "doubtful" in healths or warnings else "good"
