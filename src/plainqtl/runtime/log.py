"""The one logger, the warnings that results record, and progress bars."""

import logging
import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

_CALLER = 4  # frames above `python_log`: contextlib's, the public function's, and its caller's


class _Log(logging.LoggerAdapter[logging.Logger]):
    """Warnings reach the results even where the caller's logging settings hide them."""

    def __init__(self) -> None:
        super().__init__(logging.getLogger("plainqtl"))
        self.records: dict[int, list[str]] = {}
        self.calls: dict[int, bool] = {}  # whether each call from Python in progress is quiet

    def isEnabledFor(self, level: int) -> bool:
        quiet = list(self.calls.values())
        if level < logging.WARNING and quiet and all(quiet):
            return False
        return super().isEnabledFor(level)

    def warning(self, msg: object, *args: object, **options: Any) -> None:
        text = str(msg) % args if args else str(msg)
        for texts in list(self.records.values()):
            if text not in texts:
                texts.append(text)
        super().warning(msg, *args, **options)

    def warning_once(self, text: str) -> None:
        """For what many parts of one job may find."""
        recorders = list(self.records.values())
        if not recorders or not all(text in texts for texts in recorders):
            self.warning(text)


log = _Log()


class _Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        label = "" if record.levelno < logging.WARNING else f"{record.levelname.capitalize()}: "
        return f"[{self.formatTime(record, '%H:%M:%S')}] {label}{record.getMessage()}"


@contextmanager
def to_stderr(level: int) -> Iterator[None]:
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_Formatter())
    log.logger.addHandler(handler)
    previous = log.logger.level
    log.setLevel(level)
    try:
        yield
    finally:
        log.logger.removeHandler(handler)
        log.setLevel(previous)


@contextmanager
def python_log(quiet: bool) -> Iterator[None]:
    """A call logs as the command would, unless its caller has set up logging.

    Warnings that the caller's level hides come together at the end, as one Python warning.
    """
    with ExitStack() as stack:
        if not log.hasHandlers():
            stack.enter_context(to_stderr(log.logger.level or logging.INFO))
        call = object()
        log.calls[id(call)] = quiet
        stack.callback(log.calls.pop, id(call))
        if log.isEnabledFor(logging.WARNING):
            yield
            return
        hidden = stack.enter_context(recorded_warnings())
        yield
    if hidden:
        warnings.warn("\n".join(["plainqtl warned:", *hidden]), stacklevel=_CALLER)


@contextmanager
def recorded_warnings() -> Iterator[list[str]]:
    """Collect the warnings logged inside the block, each text once."""
    texts: list[str] = []
    log.records[id(texts)] = texts
    try:
        yield texts
    finally:
        del log.records[id(texts)]


@contextmanager
def timed(step: str) -> Iterator[None]:
    start = time.perf_counter()
    yield
    log.info("%s took %.1f s.", step, time.perf_counter() - start)


def progress(total: int | None, unit: str) -> Any:
    """A bar with the time remaining, shown only on a terminal."""
    from tqdm import tqdm

    shown = sys.stderr is not None and sys.stderr.isatty() and log.isEnabledFor(logging.INFO)
    return tqdm(total=total, unit=f" {unit}", leave=False, disable=not shown)
