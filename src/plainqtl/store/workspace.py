"""Outputs appear whole or not at all: they are made in a work folder and then moved into place."""

import errno
import fcntl
import hashlib
import os
import re
import shutil
import signal
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Self

from plainqtl.errors import InputError, OutputError, UsageError
from plainqtl.store.replacing import Occupant, by_content, require_replaceable

_HIDDEN = ".plainqtl-work"


class Workspace:
    """The work folder of one output, locked against other jobs.

    Entering proves that the output can be written. Leaving removes the folder, unless it holds
    finished parts that a repeat of the same command could use.
    """

    def __init__(
        self,
        out: Path,
        work_dir: Path | None = None,
        *,
        folder: bool,
        inputs: Iterable[Path] = (),
        overwrite: bool = False,
    ) -> None:
        self.out = out
        self.inputs = {path.resolve() for path in inputs}
        self._is_folder = folder
        self._overwrite = overwrite
        self.home = out if folder else out.parent  # where the finished files go
        self._beside = self.home / (_HIDDEN if folder else f".{out.name}{_HIDDEN}")
        tag = hashlib.sha256(bytes(out.resolve())).hexdigest()[:16]
        self._root = self._beside if work_dir is None else work_dir / f"plainqtl-{tag}"
        self.scratch = self._root / "scratch"
        self._created: list[Path] = []
        self._claimed: list[Path] = []
        self._has_parts = False

    def __enter__(self) -> Self:
        self._require_suitable_output()
        self._lock_folders()
        shutil.rmtree(self.scratch, ignore_errors=True)
        self.scratch.mkdir()
        return self

    def _require_suitable_output(self) -> None:
        for given in self.inputs:
            if any(given.is_relative_to(own.resolve()) for own in (self._root, self._beside)):
                raise OutputError(f"{given} is in a work folder, which is cleared. Move it out.")
        if not self.out.exists():
            return
        if self._is_folder and not self.out.is_dir():
            raise OutputError(f"--out {self.out} exists and is not a folder. Choose another name.")
        if not self._is_folder and not self.out.is_file():
            raise OutputError(
                f"--out {self.out} exists and is not a regular file. Choose another name."
            )
        if not self._is_folder:
            require_replaceable(Occupant(self.out), self.inputs, self._overwrite)

    def _lock_folders(self) -> None:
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

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        shutil.rmtree(self.scratch, ignore_errors=True)
        if not self._is_resumable(failure):
            shutil.rmtree(self._root, ignore_errors=True)
        if self._beside != self._root:
            shutil.rmtree(self._beside, ignore_errors=True)
        self._lock.close()
        with suppress(OSError):  # NFS keeps a deleted file, and so its folder, while it is open
            self._beside.rmdir()
        if failure is not None:
            for folder in self._created:
                with suppress(OSError):
                    folder.rmdir()

    def _is_resumable(self, failure: type[BaseException] | None) -> bool:
        if failure is None or not any(self._root.glob("parts-*/*")):
            return False
        # Bad input would stop a repeat too. But a mistyped command leaves another's parts alone.
        return not (self._has_parts and issubclass(failure, InputError | UsageError))

    def parts(self, key: str) -> Path:
        """The folder of finished parts for this key. Those of any other key are stale."""
        folder = self._root / f"parts-{key}"
        self._has_parts = True
        for stale in set(self._root.glob("parts-*")) - {folder}:
            shutil.rmtree(stale)
        folder.mkdir(exist_ok=True)
        return folder

    def protect(self, inputs: Iterable[Path]) -> None:
        """Add inputs that were not known at the start, such as a genotype file's companions."""
        self.inputs |= {path.resolve() for path in inputs}

    def claim(self, occupant: Occupant, absorbed: Iterable[Path] = ()) -> None:
        """Refuse now, or else let `publish` replace or remove it.

        `absorbed` are inputs whose content the output will hold whole, as it does a stored fit's.
        """
        if not occupant.path.exists():
            return
        inputs = self.inputs - {path.resolve() for path in absorbed}
        require_replaceable(occupant, inputs, self._overwrite)
        if occupant.path not in self._claimed:
            self._claimed.append(occupant.path)

    def publish(self, made: Sequence[Path]) -> list[Path]:
        """Move files and folders into the output's folder, in order, in place of all claimed.

        What is in the way and was not claimed must have the same content. All that could fail
        for lack of space happens before anything old is touched. Returns what went for good.
        """
        places = [self.home / path.name for path in made]
        for place, path in zip(places, made, strict=True):
            if place not in self._claimed:
                self.claim(by_content(place, lambda _: False, path))
        removed = [path for path in self._claimed if path not in places]
        arrivals = [self._bring_beside(path) for path in made]
        for path in arrivals:
            for file in path.iterdir() if path.is_dir() else [path]:
                flush(file)
        discarded = self._beside / "replaced"
        shutil.rmtree(discarded, ignore_errors=True)
        discarded.mkdir()
        with _signals_held():
            # Alone, a file is replaced in one step. Several first make way, so that no mixture
            # of old and new ones can look finished.
            for path in removed if len(made) == 1 else self._claimed:
                with suppress(FileNotFoundError):
                    path.rename(discarded / path.name)
            for path, place in zip(arrivals, places, strict=True):
                path.replace(place)
        return removed

    def add(self, made: Path) -> None:
        """Move one more file into the output's folder: one whose name is a digest of it."""
        self._bring_beside(made).replace(self.home / made.name)

    def _bring_beside(self, path: Path) -> Path:
        """Renaming is atomic only within one file system."""
        if self._root == self._beside:
            return path
        target = self._beside / path.name
        shutil.rmtree(target, ignore_errors=True)
        return Path(shutil.move(path, target))


def safe_name(text: str) -> str:
    """The text itself if it is safe in a file's name; else its safe part, and a digest of it."""
    safe = re.sub(r"[^A-Za-z0-9_.-]|^[.-]", "_", text)[:80]
    digest = hashlib.sha256(text.encode(errors="replace")).hexdigest()[:8]
    return text if text and safe == text else f"{safe}-{digest}"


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
