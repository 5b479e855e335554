"""The errors that a user can act on. Each message names the file, the place, the cause, the fix."""

from collections.abc import Iterable


class PlainqtlError(Exception):
    """Base of every error that plainqtl raises on purpose."""

    exit_code = 1


class InputError(PlainqtlError):
    """The data cannot be used as it is."""


class OutputError(PlainqtlError):
    """The results cannot be written where they were asked for."""


class UsageError(PlainqtlError):
    """A setting is invalid, or contradicts another."""

    exit_code = 2


class MemoryLimitError(PlainqtlError):
    """The job would not fit in the memory allotted to it."""

    exit_code = 137


def some(names: Iterable[object], most: int = 5) -> str:
    """The first few of `names` for a message: "a, b, c and 7 more"."""
    texts = [str(name) for name in names]
    shown = ", ".join(text if len(text) <= 60 else text[:57] + "..." for text in texts[:most])
    return f"{shown} and {len(texts) - most:,} more" if len(texts) > most else shown
