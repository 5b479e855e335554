"""Outputs appear whole or not at all: they are made in a work folder and then moved into place."""

import errno
import fcntl
import hashlib
import os
import shutil
import signal
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Self

from plainqtl.errors import InputError, OutputError, UsageError

_HIDDEN = ".plainqtl-work"


class Workspace:
    """The work folder of one output, locked against other jobs.

    Entering proves that the output can be written. Leaving removes the folder, unless it holds
    finished parts that a repeat of the same command could use.
    """

    def __init__(
        self, out: Path, work_dir: Path | None = None, *, folder: bool, inputs: Iterable[Path] = ()
    ) -> None:
        self.out, self._is_folder = out, folder
        self.inputs = {path.resolve() for path in inputs}
        self._home = out if folder else out.parent
        self._beside = self._home / (_HIDDEN if folder else f".{out.name}{_HIDDEN}")
        tag = hashlib.sha256(bytes(out.resolve())).hexdigest()[:16]
        self._root = self._beside if work_dir is None else work_dir / f"plainqtl-{tag}"
        self.scratch = self._root / "scratch"
        self._created: list[Path] = []

    def __enter__(self) -> Self:
        if self.out.exists() and not (self.out.is_dir() if self._is_folder else self.out.is_file()):
            kind = "a folder" if self._is_folder else "a regular file"
            raise OutputError(f"--out {self.out} exists and is not {kind}. Choose another name.")
        if not self._is_folder and self.out.resolve() in self.inputs:
            raise OutputError(f"--out {self.out} is one of the inputs. Choose another name.")
        try:
            for folder in (self._beside, self._root):
                self._created += [path for path in folder.parents if not path.exists()]
                folder.mkdir(parents=True, exist_ok=True)
            self._lock = (self._beside / "lock").open("w")
        except OSError as error:
            raise OutputError(
                f"Cannot write to {self.out}: {error.strerror} ({error.filename})."
            ) from error
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self._lock.close()
            raise OutputError(
                f"Another job is writing {self.out}. Give each its own --out."
            ) from None
        except OSError:
            pass  # some cluster file systems have no locks
        shutil.rmtree(self.scratch, ignore_errors=True)
        self.scratch.mkdir()
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        shutil.rmtree(self.scratch, ignore_errors=True)
        resumable = kind is not None and any(self._root.glob("parts-*/*"))
        bad_input = kind is not None and issubclass(kind, InputError | UsageError)
        if not resumable or (bad_input and self._has_parts):
            shutil.rmtree(self._root, ignore_errors=True)
        if self._beside != self._root:
            shutil.rmtree(self._beside, ignore_errors=True)
        self._lock.close()
        with suppress(OSError):  # NFS keeps a deleted file, and so its folder, while it is open
            self._beside.rmdir()
        if kind is not None:
            for folder in self._created:
                with suppress(OSError):
                    folder.rmdir()

    _has_parts = False

    def parts(self, key: str) -> Path:
        """The folder of finished parts for this key. Those of any other key are stale."""
        folder, self._has_parts = self._root / f"parts-{key}", True
        for stale in set(self._root.glob("parts-*")) - {folder}:
            shutil.rmtree(stale)
        folder.mkdir(exist_ok=True)
        return folder

    def publish(self, made: Iterable[Path], obsolete: Iterable[Path] = ()) -> None:
        """Move files and folders into the output's folder, in order, in place of `obsolete`.

        All that could fail for lack of space happens before anything old is touched.
        """
        arrivals = [self._bring_beside(path) for path in made]
        for path in arrivals:
            for file in path.iterdir() if path.is_dir() else [path]:
                flush(file)
        bin_ = self._beside / "replaced"
        shutil.rmtree(bin_, ignore_errors=True)
        bin_.mkdir()
        with _signals_held():
            for path in obsolete:
                path.rename(bin_ / path.name)
            for path in arrivals:
                path.replace(self._home / path.name)

    def _bring_beside(self, path: Path) -> Path:
        """Renaming is atomic only within one file system."""
        if self._root == self._beside:
            return path
        target = self._beside / path.name
        shutil.rmtree(target, ignore_errors=True)
        return Path(shutil.move(path, target))


def flush(path: Path) -> None:
    """Make the disk hold the file, or report that it cannot."""
    with path.open("rb") as file:
        try:
            os.fsync(file.fileno())
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.EBADF):
                raise


def link_or_copy(source: Path, target: Path) -> None:
    """Stored files are never changed in place, so two names may share one."""
    try:
        os.link(source.resolve(), target)
    except OSError:
        shutil.copyfile(source, target)


@contextmanager
def _signals_held() -> Iterator[None]:
    """Deliver Ctrl-C and SIGTERM after the block, not inside it."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    caught: list[int] = []
    previous = {
        number: signal.signal(number, lambda number, _: caught.append(number))
        for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
        for pending in caught:
            signal.raise_signal(pending)
