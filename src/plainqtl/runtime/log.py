"""The one logger, the warnings that results record, and progress bars."""

import logging
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

log = logging.getLogger("plainqtl")


@contextmanager
def recorded_warnings() -> Iterator[list[str]]:
    """Collect the warnings logged inside the block, each text once."""
    texts: list[str] = []

    def remember(record: logging.LogRecord) -> bool:
        if record.levelno == logging.WARNING and record.getMessage() not in texts:
            texts.append(record.getMessage())
        return True

    log.addFilter(remember)
    try:
        yield texts
    finally:
        log.removeFilter(remember)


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
