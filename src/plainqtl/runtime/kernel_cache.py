"""numba's cache of compiled kernels, made safe for a folder that many jobs and machines share.

numba trusts its files. A cut one raises, and a changed one is run as machine code. Its index gives
out file names without a lock, so two jobs that compile at once can each load the other's code,
made for other arguments or for another CPU. Here each file carries a checksum, each entry says
what it was compiled for, and whatever fails either test is compiled again.
"""

import hashlib
import inspect
import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.registry import cpu_target

_CHECKSUM_BYTES = hashlib.sha256().digest_size
_NAME_DIGITS = 12
_IN_ANY_KERNEL = ("jit.py", "emit.py")
_MARKS_OF_KERNELS = (b"plainqtl.runtime.jit", b"numba")


class KernelCache(FunctionCache):
    """Raises RuntimeError, as numba does, if there is no folder that it can write."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        source = Path(inspect.getfile(function))
        self._cache_file = _CheckedFiles(
            cache_path=self.cache_path,
            filename_base=f"{self._impl.filename_base}.{_machine_name()}",
            source_stamp=(numba.__version__, _sources_digest(source.parent)),
        )

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError):  # a full disk costs the next job some time, and this one nothing
            super().save_overload(signature, compiled)


class _CheckedFiles(IndexDataCacheFile):
    """One kernel's index, and a file for each of its entries."""

    def load(self, key: Any) -> Any:
        entry = super().load(key)
        if entry is None:
            return None
        stored_key, compiled = entry
        return compiled if stored_key == key else None

    def save(self, key: Any, compiled: Any) -> None:
        super().save(key, (key, compiled))

    def _load_index(self) -> dict[Any, str]:
        return self._read(self._index_path) or {}

    def _save_index(self, names: dict[Any, str]) -> None:
        self._write(self._index_path, names)

    def _load_data(self, name: str) -> Any:
        return self._read(self._data_path(name))

    def _save_data(self, name: str, entry: Any) -> None:
        self._write(self._data_path(name), entry)

    def _read(self, path: str) -> Any:
        """None if the file is absent, unreadable, damaged, or made from other sources."""
        try:
            content = Path(path).read_bytes()
        except OSError:
            return None
        checksum = content[:_CHECKSUM_BYTES]
        pickled = content[_CHECKSUM_BYTES:]
        return pickle.loads(pickled) if checksum == self._checksum(pickled) else None

    def _write(self, path: str, value: Any) -> None:
        pickled = self._dump(value)
        with self._open_for_write(path) as file:
            file.write(self._checksum(pickled) + pickled)

    def _checksum(self, pickled: bytes) -> bytes:
        return hashlib.sha256(repr(self._source_stamp).encode() + pickled).digest()


@cache
def _machine_name() -> str:
    """Differs between CPUs that get different code, so that they never share a file."""
    description = repr(cpu_target.target_context.codegen().magic_tuple())
    return hashlib.sha256(description.encode()).hexdigest()[:_NAME_DIGITS]


@cache
def _sources_digest(folder: Path) -> str:
    """Of all the folder's files of kernels, since one may be compiled into another."""
    digest = hashlib.sha256()
    for name in _IN_ANY_KERNEL:
        digest.update(Path(__file__).with_name(name).read_bytes())
    for path in sorted(folder.glob("*.py")):
        source = path.read_bytes()
        if any(mark in source for mark in _MARKS_OF_KERNELS):
            digest.update(source)
    return digest.hexdigest()
