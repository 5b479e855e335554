"""Check that a value from Python is a path, a text or a switch, and say what to give instead."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from plainqtl.errors import UsageError


def checked_path(name: str, value: Any) -> Path:
    if isinstance(value, str | os.PathLike):
        return Path(value)
    message = f"{name} must be a path, not {_kind(value)}."
    if hasattr(value, "to_csv"):
        message += " Save it first, with .to_csv(path, sep='\\t'), and give that path."
    raise UsageError(message)


def checked_paths(name: str, value: Any) -> list[Path]:
    """One path, or any number of them."""
    items = list(value) if _is_several(value) else [value]
    if hasattr(value, "to_csv") and not all(isinstance(x, str | os.PathLike) for x in items):
        items = [value]  # a Series of values, not of paths
    return [checked_path(name, item) for item in items]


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


def _is_several(value: Any) -> bool:
    """A table, a dictionary and an open file can be iterated too, but are one thing."""
    is_one = isinstance(value, str | bytes | Mapping)
    is_table_or_file = hasattr(value, "columns") or hasattr(value, "read")
    return isinstance(value, Iterable) and not is_one and not is_table_or_file


def _kind(value: Any) -> str:
    return "None" if value is None else f"a value of type {type(value).__name__}"
