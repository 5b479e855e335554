"""How an option is declared, and the options that most commands share.

Each folder declares its own options in a `settings.py`, once: the command line and the Python
functions both read them there. `--help` imports those files, so none of them may import numpy.
"""

import dataclasses
import math
import os
import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypeVar, get_args, get_origin

from plainqtl.errors import InputError, UsageError
from plainqtl.runtime.log import log
from plainqtl.values import checked_path, checked_switch, checked_text, checked_texts

PathLike = str | os.PathLike[str]
Paths = PathLike | Iterable[PathLike]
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
) -> Any:
    """A settings field with its help text and its inclusive bounds."""
    metadata = {"help": text, "low": low, "high": high, "metavar": metavar}
    if isinstance(default, list):
        return field(default_factory=list, metadata=metadata)
    return field(default=default, metadata=metadata)


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def warn_unused(name: str, because: str) -> None:
    log.warning("%s has no effect %s.", flag(name), because)


def as_paths(paths: Paths | None) -> list[Path]:
    if paths is None:
        return []
    return [Path(paths)] if isinstance(paths, str | os.PathLike) else [Path(p) for p in paths]


def word_or_file(name: str, value: str | Path, words: Collection[str]) -> str | Path:
    """A file that is named like one of the words is given as a path, such as ./none."""
    if isinstance(value, str) and value in words:
        return value
    if not Path(value).exists():
        raise InputError(f"{flag(name)} {value} is neither a file nor one of {', '.join(words)}.")
    return Path(value)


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
        return checked_path(item.name, value)
    if (item.metadata["metavar"] or "").endswith("FILE"):  # a word may stand in for the file
        return value if isinstance(value, str) else str(checked_path(item.name, value))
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
        None, "Where unfinished parts live. Default: hidden, beside the results."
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
            raise UsageError(f"Unknown option: {', '.join(sorted(rest))}.")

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

    def record(self, *groups: type[Settings]) -> dict[str, Any]:
        return {name: value for group in groups for name, value in self[group].record().items()}
