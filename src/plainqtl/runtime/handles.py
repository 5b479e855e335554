"""The limit on open files: raising it, and telling when it caused a failure."""

import errno
import os
import resource
from contextlib import ExitStack, suppress

_WANTED = 10_240  # the most that macOS grants
_NEEDED_AT_ONCE = 4  # by a library that opens a file with its companions
_OUT_OF_HANDLES = (errno.EMFILE, errno.ENFILE)


def raise_handle_limit() -> None:
    """As far as the hard limit allows. Each genotype file stays open during a scan."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = _WANTED if hard == resource.RLIM_INFINITY else min(_WANTED, hard)
    if 0 <= soft < wanted:
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))


def lacks_handles(error: BaseException) -> bool:
    """Whether running out of file handles is the cause of `error`.

    Some libraries report that as a fault of their file. Call this while the error is being handled:
    it keeps alive the files of the code that failed.
    """
    cause: BaseException | None = error
    while cause is not None:
        if getattr(cause, "errno", None) in _OUT_OF_HANDLES:
            return True
        if os.strerror(errno.EMFILE) in str(cause):
            return True
        cause = cause.__cause__ or cause.__context__
    return not _can_open(_NEEDED_AT_ONCE)


def handle_advice() -> str:
    limit, _ = resource.getrlimit(resource.RLIMIT_NOFILE)
    return (
        f"Too many open files: this job's limit is {limit} (`ulimit -n`). Raise it, or use fewer "
        "--threads, or join the genotype files into fewer."
    )


def _can_open(count: int) -> bool:
    with ExitStack() as opened:
        try:
            for _ in range(count):
                opened.callback(os.close, os.open(os.devnull, os.O_RDONLY))
        except OSError as error:
            return error.errno not in _OUT_OF_HANDLES
    return True
