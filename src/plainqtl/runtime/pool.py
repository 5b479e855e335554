"""The one thread pool.

All parallel work is a fixed list of tasks, each on one thread with single-threaded BLAS. The tasks
never depend on the number of threads, so neither do the results.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, as_completed
from contextlib import ExitStack
from functools import cache
from threading import get_ident
from typing import Any, Self, TypeVar

import scipy.linalg  # noqa: F401  (loads scipy's BLAS, so that the limit below reaches it)
from threadpoolctl import ThreadpoolController

from plainqtl.runtime.allotment import allotted_cpus

Item = TypeVar("Item")
Result = TypeVar("Result")
_CELLS_AT_ONCE = 1 << 19


@cache
def _libraries() -> ThreadpoolController:
    """Looking for them takes longer than many a small job."""
    return ThreadpoolController()


class Pool:
    """Runs tasks on `threads` threads. Tasks must not use the pool themselves."""

    def __init__(self, threads: int | None = None) -> None:
        self.threads = threads or allotted_cpus()
        self._executor: ThreadPoolExecutor | None = None
        self._exits = ExitStack()
        self._jobs: set[int] = set()  # the threads that are running a job of `abreast`
        self._in_turn: set[int] = set()  # and those that are handing out items `in_turns`
        self._failed = False

    def __enter__(self) -> Self:
        self._exits.enter_context(_libraries().limit(limits=1))
        if self.threads > 1:
            self._executor = ThreadPoolExecutor(self.threads, thread_name_prefix="plainqtl")
            self._exits.callback(self._executor.shutdown, cancel_futures=True)
        return self

    def __exit__(self, *_: object) -> None:
        self._exits.close()

    def submit(self, function: Callable[..., Result], *arguments: Any) -> Future[Result]:
        if self._failed:
            raise CancelledError
        if self._executor and not self._jobs_fill_threads():
            return self._executor.submit(function, *arguments)
        done: Future[Result] = Future()
        done.set_result(function(*arguments))
        return done

    def _jobs_fill_threads(self) -> bool:
        """Each job then does its own tasks, so that its data stay in one core's cache."""
        return len(self._jobs) >= self.threads

    def map(self, function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        """Results in order, with only a few tasks started ahead, so that memory stays bounded."""
        started: deque[Future[Result]] = deque()
        try:
            for item in items:
                started.append(self.submit(function, item))
                is_alone = not self._executor or self._jobs_fill_threads()
                while len(started) > (0 if is_alone else 2 * self.threads):
                    yield started.popleft().result()
            while started:
                yield started.popleft().result()
        finally:
            for future in started:
                future.cancel()

    def in_turns(self, runs: Iterable[list[Item]]) -> Iterator[Item]:
        """The items of all runs, in order, for work that is mostly Python.

        Two jobs at such work would keep waking each other for the interpreter. So while another
        has its turn, a run waits until the next one is made, even an empty one. No run waits
        longer, so turns may overlap: they are for speed, and guard nothing.
        """
        job = get_ident()
        waiting: list[Item] = []
        for run in runs:
            may_wait = not waiting and bool(self._in_turn)
            waiting += run
            if may_wait or not waiting:
                continue
            self._in_turn.add(job)
            try:
                yield from waiting
            finally:
                self._in_turn.discard(job)
            waiting = []
        yield from waiting

    def each(self, function: Callable[[Item], object], items: Iterable[Item]) -> None:
        """Run `function` on every item for its effect."""
        deque(self.map(function, items), maxlen=0)

    def abreast(self, job: Callable[[Item], object], items: Iterable[Item], count: int) -> None:
        """Run `count` jobs at a time. Unlike a task, a job may use the pool."""
        if count == 1 or not self._executor:
            for item in items:
                job(item)
            return

        def run(item: Item) -> None:
            self._jobs.add(get_ident())
            try:
                job(item)
            finally:
                self._jobs.remove(get_ident())

        with ThreadPoolExecutor(count) as drivers:
            try:
                for future in as_completed([drivers.submit(run, item) for item in items]):
                    future.result()
            except BaseException:  # the other jobs stop at their next task
                self._failed = True
                drivers.shutdown(wait=False, cancel_futures=True)
                self._executor.shutdown(cancel_futures=True)
                raise


def row_spans(shape: tuple[int, ...]) -> list[slice]:
    """The rows of a matrix, in slices small enough for their copies not to count."""
    rows, columns = shape
    return spans(rows, 1 + _CELLS_AT_ONCE // columns)


def spans(total: int, size: int) -> list[slice]:
    """`range(total)` in consecutive slices of at most `size`."""
    return [slice(start, min(start + size, total)) for start in range(0, total, size)]
