"""Run a command of plainqtl in a process of its own, and measure it."""

import os
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from plainqtl.settings import flag


@dataclass(frozen=True)
class Usage:
    seconds: float
    cpu_seconds: float
    peak_gb: float
    log: str

    def cells(self) -> dict[str, float]:
        return {"seconds": self.seconds, "CPU seconds": self.cpu_seconds, "peak, GB": self.peak_gb}


def measure(command: str, *arguments: Path, source: Path | None = None, **options: Any) -> Usage:
    """From the start of the process to its exit, on two threads unless `options` say otherwise.

    `source` is the folder of another release's code.
    """
    environment = os.environ | ({"PYTHONPATH": str(source)} if source else {})
    words = [sys.executable, "-m", "plainqtl", command, *map(str, arguments)]
    for name, value in ({"threads": 2} | options).items():
        words.append(flag(name))
        if value is not True:
            words.append(str(value))
    return timed_words(words, environment)


def timed_words(words: list[Any], environment: dict[str, str] | None = None) -> Usage:
    """The same for any program."""
    words = [str(word) for word in words]
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    start = time.perf_counter()
    with subprocess.Popen(words, **streams, text=True, env=environment) as process:
        log = process.stdout.read() if process.stdout else ""
        _, status, used = os.wait4(process.pid, 0)
    seconds = time.perf_counter() - start
    if status:
        raise SystemExit(f"{' '.join(words[2:4])} failed:\n{log}")
    return Usage(seconds, used.ru_utime + used.ru_stime, used.ru_maxrss * 1024 / 1e9, log)
