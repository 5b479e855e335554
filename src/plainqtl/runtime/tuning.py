"""Settings of the whole process that suit one long job. Only the command line makes them."""

import atexit
import ctypes
import gc
import os
import sys
from contextlib import suppress

from plainqtl.runtime.allotment import allotted_cpus

_OBJECTS_BETWEEN_COLLECTIONS = 200_000  # results are many small records, without cycles
_SWITCH_SECONDS = 0.0005  # the longest that a thread waits for Python, between two kernels
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8  # of glibc's mallopt
_LARGEST_REUSED = (256 << 20, 32 << 20)  # older versions refuse the first
_KEPT_FREE = 1 << 30
_THREADS_PER_ARENA = 4


def tune_process() -> None:
    """Each block of variants frees as much as the next needs, so that memory is kept for it.

    Handing it back, and having the system clear it again, costs a tenth of a scan.
    """
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)  # Python's last search for cycles would take a second
    sys.setswitchinterval(_SWITCH_SECONDS)
    with suppress(OSError, AttributeError):  # another C library
        mallopt = ctypes.CDLL(None).mallopt
        if any(mallopt(_M_MMAP_THRESHOLD, size) for size in _LARGEST_REUSED):
            mallopt(_M_TRIM_THRESHOLD, _KEPT_FREE)
            # Threads that share an arena reuse each other's memory, but may wait for each other.
            mallopt(_M_ARENA_MAX, 1 + allotted_cpus() // _THREADS_PER_ARENA)
            os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
