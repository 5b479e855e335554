"""The one logger, the warnings that results record, and progress bars."""

import logging
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


class _Log(logging.LoggerAdapter[logging.Logger]):
    """Warnings reach the results even where the caller's logging settings hide them."""

    def __init__(self) -> None:
        super().__init__(logging.getLogger("plainqtl"))
        self.records: dict[int, list[str]] = {}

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
