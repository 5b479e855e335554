"""What follow-ups add to a finished run's report, and the pages of those that have their own.

Each addition stands between two comments, so that a repeat replaces it and nothing else.
"""

import fcntl
import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from plainqtl.analyses.protocol import ReportPart
from plainqtl.report.html import is_our_page, macros, render, write_page
from plainqtl.runtime.log import log
from plainqtl.store.results import REPORT, SUMMARY

_END = "<footer>"
_ADDITION = re.compile(r"<!--follow-up (\S+)-->.*?<!--end of follow-up-->\n", re.S)


def write_own_page(path: Path, title: str, part: ReportPart, warnings: list[str]) -> None:
    filled = macros(part.package, "report.html", part.values | {"own_page": True})
    health = "doubtful" if warnings and part.health == "good" else part.health
    write_page(path, "follow_up.html", title=title, part=filled, health=health, warnings=warnings)


def add_to_report(
    folder: Path, key: str, title: str, part: ReportPart, warnings: list[str], page: Path | None
) -> None:
    """`page` is the follow-up's own, if it has one."""
    filled = macros(part.package, "report.html", part.values | {"own_page": False})
    link = page and Path(os.path.relpath(page.resolve(), folder.resolve())).as_posix()
    text = render("addition.html", key=key, title=title, part=filled, warnings=warnings, link=link)
    addition = f"<!--follow-up {key}-->{text}<!--end of follow-up-->\n"

    def add(report: Path) -> bool:
        _add(report, {key: addition})
        return True

    _edit(folder, add)


def drop_from_report(folder: Path, command: str) -> bool:
    """Whether the report had any addition of this command's."""

    def drop(report: Path) -> bool:
        keys = _additions(report.read_text("utf-8", "replace"))
        own = [key for key in keys if key.startswith(f"{command}-")]
        if own:
            _add(report, dict.fromkeys(own, ""))
        return bool(own)

    return _edit(folder, drop)


def _edit(folder: Path, change: Callable[[Path], bool]) -> bool:
    """Whether the run's report was changed, as `change` tells."""
    report = folder / REPORT
    try:
        with _alone(folder):
            if report.is_file() and is_our_page(report):
                return change(report)
            log.info("%s is absent or not plainqtl's, so nothing is added to it.", report)
    except OSError as error:
        log.warning("%s could not be brought up to date: %s.", report, error.strerror)
    return False


def carry_over(earlier: Path, report: Path) -> None:
    """Give a new report the additions of the one that it replaces."""
    if earlier.is_file() and (additions := _additions(earlier.read_text("utf-8", "replace"))):
        _add(report, additions)


def _additions(text: str) -> dict[str, str]:
    return {match[1]: match[0] for match in _ADDITION.finditer(text)}


def _add(report: Path, new: dict[str, str]) -> None:
    text = report.read_text("utf-8", "replace")
    additions = _additions(text) | new
    body, end, rest = _ADDITION.sub("", text).rpartition(_END)
    draft = report.with_name(f".{report.name}.{os.getpid()}")
    try:
        draft.write_text("".join([body, *additions.values(), end, rest]), "utf-8", "replace")
        draft.replace(report)
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def _alone(folder: Path) -> Iterator[None]:
    """Several follow-ups of one run may finish together."""
    lock = os.open(folder / SUMMARY, os.O_RDWR)  # NFS locks only what could be written
    try:
        with suppress(OSError):  # some cluster file systems have no locks
            fcntl.flock(lock, fcntl.LOCK_EX)
        yield
    finally:
        os.close(lock)
