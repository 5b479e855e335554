"""How an option is declared, and the options that most commands share.

Each folder declares its own options in a `settings.py`, once: the command line and the Python
functions both read them there. `--help` imports those files, so none of them may import numpy.
"""

import dataclasses
import difflib
import math
import os
import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Protocol, TypeVar, get_args, get_origin

from plainqtl.errors import InputError, UsageError
from plainqtl.runtime.log import log
from plainqtl.values import (
    FramePath,
    checked_ids,
    checked_path,
    checked_switch,
    checked_table,
    checked_tables,
    checked_text,
    checked_texts,
)


class DataFrame(Protocol):
    """pandas's, or its Series."""

    def to_csv(self) -> Any: ...


PathLike = str | os.PathLike[str]
Paths = PathLike | Iterable[PathLike]
TableLike = PathLike | DataFrame
Tables = TableLike | Iterable[TableLike]
AUTO = "auto"
SIZE = "N|auto"
if TYPE_CHECKING:
    Size = int | str | None
else:
    Size = str | None  # the command line cannot parse a union; `_checked_size` makes the number


def option(
    default: Any,
    text: str,
    *,
    low: float | None = None,
    high: float | None = None,
    metavar: str | None = None,
    holds: Literal["table", "kept table", "ids", "path"] = "table",
) -> Any:
    """A settings field with its help text and its inclusive bounds.

    One that takes a file takes a DataFrame too, unless it `holds` a mere path. A kept table is one
    that later commands read again. Ids may also come as a list.
    """
    metadata = {"help": text, "low": low, "high": high, "metavar": metavar, "holds": holds}
    if isinstance(default, list):
        return field(default_factory=list, metadata=metadata)
    return field(default=default, metadata=metadata)


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def warn_unused(name: str, because: str) -> None:
    log.warning("%s has no effect %s.", flag(name), because)


def as_path(table: TableLike) -> Path:
    """For an argument that `@public` has checked. `Path(...)` would lose a DataFrame."""
    return checked_table("table", table)


def as_paths(paths: Tables | None) -> list[Path]:
    if paths is None:
        return []
    return checked_tables("tables", paths)


def word_or_file(name: str, value: str | Path, words: Collection[str]) -> str | Path:
    """A file that is named like one of the words is given as a path, such as ./none."""
    if isinstance(value, str) and value in words:
        return value
    path = checked_table(name, value)
    if not path.exists():
        raise InputError(f"{flag(name)} {value} is neither a file nor one of {', '.join(words)}.")
    return path


@dataclass(frozen=True)
class Settings:
    """A group of options that checks and normalises its own values."""

    def __post_init__(self) -> None:
        for item in dataclasses.fields(self):
            object.__setattr__(self, item.name, _checked(item, getattr(self, item.name)))

    def record(self) -> dict[str, Any]:
        """The values as JSON types."""
        values = dataclasses.asdict(self)
        return {name: str(v) if isinstance(v, Path) else v for name, v in values.items()}

    @classmethod
    def names(cls) -> list[str]:
        return [item.name for item in dataclasses.fields(cls)]

    def changed(self) -> list[str]:
        """The flags whose values are not the defaults."""
        defaults = type(self)().record()
        return [flag(name) for name, value in self.record().items() if value != defaults[name]]


def _checked(item: dataclasses.Field[Any], value: Any) -> Any:
    """The value in its field's type."""
    kinds = get_args(item.type) or (item.type,)
    if get_origin(item.type) is Literal:
        if checked_text(item.name, value) not in kinds:
            raise UsageError(f"{flag(item.name)} must be one of {', '.join(kinds)}, not {value!r}.")
        return value
    if get_origin(item.type) is list:
        return [] if value is None else checked_texts(item.name, value)
    if value is None and type(None) in kinds:
        return None
    if item.metadata["metavar"] == SIZE:
        return _checked_size(item, value)
    if Path in kinds:
        check = {"path": checked_path, "ids": checked_ids}.get(item.metadata["holds"])
        return (check or checked_table)(item.name, value)
    if (item.metadata["metavar"] or "").endswith("FILE"):  # a word may stand in for the file
        table = value if isinstance(value, str) else checked_table(item.name, value)
        return table if isinstance(table, FramePath) else str(table)
    if bool in kinds:
        return checked_switch(item.name, value)
    if int in kinds:
        return int(_checked_number(item, value, whole=True))
    if float in kinds:
        return float(_checked_number(item, value, whole=False))
    return checked_text(item.name, value)


def _checked_size(item: dataclasses.Field[Any], value: Any) -> int | str:
    if isinstance(value, str):
        if value == AUTO:
            return AUTO
        if not re.fullmatch(r"-?\d{1,18}", value):
            raise UsageError(f"{flag(item.name)} must be a whole number or {AUTO}, not {value!r}.")
        value = int(value)
    return int(_checked_number(item, value, whole=True))


def _checked_number(item: dataclasses.Field[Any], value: Any, whole: bool) -> float:
    is_number = isinstance(value, Real)
    if not is_number or (whole and not (math.isfinite(value) and value == int(value))):
        expected = "a whole number" if whole else "a number"
        raise UsageError(f"{flag(item.name)} must be {expected}, not {value!r}.")
    low, high = item.metadata["low"], item.metadata["high"]
    too_low = low is not None and not value >= low  # written so that NaN fails
    too_high = high is not None and not value <= high
    if too_low or too_high:
        bounds = f"at least {low:,}" if high is None else f"between {low:,} and {high:,}"
        raise UsageError(f"{flag(item.name)} must be {bounds}, not {value}.")
    return value


@dataclass(frozen=True)
class FdrSettings(Settings):
    """Null"""

    fdr: float = option(0.05, "False discovery rate of the eGenes.", low=0, high=1)


@dataclass(frozen=True)
class SeedSettings(Settings):
    """Running"""

    seed: int = option(0, "Seed of every random step.", low=0)


@dataclass(frozen=True)
class Execution(Settings):
    """Running"""

    threads: int | None = option(None, "Default: the CPUs allotted to this job.", low=1, high=1024)
    overwrite: bool = option(False, "Replace the results of a different run.")


@dataclass(frozen=True)
class WorkSettings(Settings):
    """Running"""

    work_dir: Path | None = option(
        None, "Where unfinished parts live. Default: hidden, beside the results.", holds="path"
    )


Group = TypeVar("Group", bound=Settings)


class Options:
    """Keyword arguments, sorted into the settings groups that a command takes."""

    def __init__(self, values: dict[str, Any], groups: Iterable[type[Settings]]) -> None:
        rest = dict(values)
        self._given = {name for name, value in values.items() if value is not None}
        self._groups: dict[type[Settings], Any] = {}
        for group in groups:
            names = [item.name for item in dataclasses.fields(group) if item.name in rest]
            self._groups[group] = group(**{name: rest.pop(name) for name in names})
        if rest:
            known = [name for group in self._groups for name in group.names()]
            near = difflib.get_close_matches(min(rest), known, 1)
            hint = f" Did you mean {near[0]}?" if near else ""
            raise UsageError(f"Unknown option: {', '.join(sorted(rest))}.{hint}")

    def __getitem__(self, group: type[Group]) -> Group:
        return self._groups.get(group) or group()

    def given(self, name: str) -> bool:
        """Whether the caller named this option, be it with its default value."""
        return name in self._given

    def warn_unused(self, *names: str, because: str) -> None:
        """Say of each of these options, if it was given, that it does nothing here."""
        for name in names:
            if self.given(name):
                warn_unused(name, because)

    def files(self) -> list[Path]:
        """The paths among the values."""
        values = (value for group in self._groups.values() for value in vars(group).values())
        return [value for value in values if isinstance(value, Path)]

    def frames_to_keep(self) -> dict[str, FramePath]:
        return {
            item.name: value
            for group in self._groups.values()
            for item in dataclasses.fields(group)
            if item.metadata["holds"] == "kept table"
            and isinstance(value := getattr(group, item.name), FramePath)
        }

    def record(self, *groups: type[Settings]) -> dict[str, Any]:
        return {name: value for group in groups for name, value in self[group].record().items()}
