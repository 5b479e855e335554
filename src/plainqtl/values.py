"""Check that a value from Python is a path, a table, a text or a switch, and say what to give."""

import os
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path, PosixPath
from typing import Any

from plainqtl.errors import UsageError


class FramePath(PosixPath):
    """Stands for a DataFrame or a Series wherever a table's path goes.

    It reads `<DataFrame expression>`, so messages and records name the argument. No such file
    exists: the readers in `tables/` ask `frame_of`. `Path(...)` would lose the frame.
    """

    frame: Any = None  # a path that is derived from this one has none
    saved: Path | None = None  # where a copy will be, if later commands need one

    @classmethod
    def of(cls, name: str, frame: Any) -> "FramePath":
        path = cls(f"<{'Series' if frame.ndim == 1 else 'DataFrame'} {name}>")
        path.frame = frame
        return path

    def exists(self, **_: Any) -> bool:
        return self.frame is not None


def frame_of(path: Path) -> Any:
    """The DataFrame or Series that it stands for, or None if it is a file's."""
    return path.frame if isinstance(path, FramePath) else None


def lasting(path: Path) -> Path:
    """Where a later command will find this table."""
    return (path.saved or path) if isinstance(path, FramePath) else path


def checked_path(name: str, value: Any) -> Path:
    if isinstance(value, str | os.PathLike):
        return Path(value)
    raise UsageError(f"{name} must be a path, not {_kind(value)}.")


def checked_paths(name: str, value: Any) -> list[Path]:
    """One path, or any number of them."""
    items = list(value) if _is_several(value) else [value]
    if _is_pandas(value, "Series") and not all(map(_is_path, items)):
        items = [value]  # a Series of values, not of paths
    return [checked_path(name, item) for item in items]


def checked_table(name: str, value: Any) -> Path:
    if isinstance(value, FramePath):
        return value
    if _is_path(value):
        return Path(value)
    if _is_pandas(value, "Index"):
        value = value.to_series(index=range(len(value)))
    if not _is_pandas(value, "DataFrame", "Series"):
        advice = " Convert it with .to_pandas()." if hasattr(value, "to_pandas") else ""
        raise UsageError(
            f"{name} must be a path or a pandas DataFrame, not {_kind(value)}.{advice}"
        )
    for side, labels in zip(("index", "columns"), value.axes, strict=False):
        if _is_pandas(labels, "MultiIndex"):
            raise UsageError(
                f"{name} has a MultiIndex for its {side}, so it is unclear which level holds the "
                f"ids. Keep one, with .droplevel(LEVEL, axis={side!r})."
            )
    return FramePath.of(name, value)


def checked_tables(name: str, value: Any) -> list[Path]:
    """One table, or any number of them."""
    is_one = not _is_several(value) or (_is_pandas(value, "Series") and not _lists_files(value))
    if is_one:
        return [checked_table(name, value)]
    return [checked_table(f"{name}[{number}]", item) for number, item in enumerate(value)]


def checked_ids(name: str, value: Any) -> Path:
    """A table that lists ids, or the ids themselves."""
    if _is_several(value) and not _is_pandas(value, "Series", "Index"):
        import pandas as pd

        value = pd.Series(list(value), dtype=object)
    return checked_table(name, value)


def checked_text(name: str, value: Any) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, os.PathLike):
        return str(os.fspath(value))
    raise UsageError(f"{name} must be one string, not {_kind(value)}.")


def checked_texts(name: str, value: Any) -> list[str]:
    """One string, or any number of them."""
    items = list(value) if _is_several(value) else [value]
    if others := [item for item in items if not isinstance(item, str)]:
        raise UsageError(f"{name} must be strings, not {_kind(others[0])}.")
    return items


def checked_switch(name: str, value: Any) -> bool:
    """The string "False" would count as true."""
    if value is not None and (isinstance(value, Iterable) or value not in (False, True)):
        raise UsageError(f"{name} must be True or False, not {_kind(value)}.")
    return bool(value)


def _is_path(value: Any) -> bool:
    return isinstance(value, str | os.PathLike)


def _is_pandas(value: Any, *kinds: str) -> bool:
    """`--help` does not wait for pandas, and whoever holds a frame has imported it."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, tuple(getattr(pandas, x) for x in kinds))


def _lists_files(series: Any) -> bool:
    """A Series of words may be a sample sheet's column of paths, or each sample's batch."""
    if not all(map(_is_path, series)):
        return False
    return all("/" in str(x) or "." in str(x) for x in series) and any(
        os.path.isfile(x)  # noqa: PTH113 (a Path would raise on a long word)
        for x in series
    )


def _is_several(value: Any) -> bool:
    """A table, a dictionary and an open file can be iterated too, but are one thing."""
    is_one = isinstance(value, str | bytes | Mapping)
    is_table_or_file = hasattr(value, "columns") or hasattr(value, "read")
    return isinstance(value, Iterable) and not is_one and not is_table_or_file


def _kind(value: Any) -> str:
    return "None" if value is None else f"a value of type {type(value).__name__}"
