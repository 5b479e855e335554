"""What `evaluate --models` names: a model, and its size or how to find one."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from plainqtl.errors import UsageError
from plainqtl.limits import MOST_CLUSTERS
from plainqtl.models.registry import PREDICTORS, Model
from plainqtl.settings import AUTO

DEFAULT = "default"  # the size that calling uses


def _usual_entry(name: str, model: Model) -> str:
    """A variant of a model that has a size enters at the default one."""
    return f"{name}/{DEFAULT}" if model.variant and model.size else name


# Each model once. `peer` and `cmk` enter a second time, as they are used for calling.
DEFAULT_SET = (
    *(_usual_entry(name, model) for name, model in PREDICTORS.items()),
    f"peer/{DEFAULT}",
    f"cmk/{DEFAULT}",
)


@dataclass(frozen=True)
class Contestant:
    name: str
    model: Model
    size: int | None  # None for the model's default
    validated: bool  # whether cross-validation chooses the size


def parse_contestants(texts: Iterable[str]) -> list[Contestant]:
    names = [name.strip() for text in texts for name in text.split(",")]
    return [_parse(name) for name in dict.fromkeys(names or DEFAULT_SET)]


def _parse(text: str) -> Contestant:
    name, slash, size = text.partition("/")
    if name not in PREDICTORS:
        raise UsageError(f"--models: {name!r} is not one of {', '.join(sorted(PREDICTORS))}.")
    model = PREDICTORS[name]
    if slash and not model.size:
        raise UsageError(f"--models {text}: {name} has no size. Give {name} alone.")
    if not slash or size in (AUTO, DEFAULT):
        validated = model.size is not None and size != DEFAULT
        return Contestant(text, model, size=None, validated=validated)
    if not re.fullmatch(r"\d{1,9}", size):
        raise UsageError(f"--models {text}: the size must be a whole number, {DEFAULT} or {AUTO}.")
    if model.size == "clusters" and not 1 <= int(size) <= MOST_CLUSTERS:
        raise UsageError(f"--models {text}: clusters must be between 1 and {MOST_CLUSTERS:,}.")
    return Contestant(text, model, size=int(size), validated=False)
