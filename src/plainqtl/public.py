"""Check the arguments of a public function against its annotations.

The command line can only pass text. From Python comes anything, and a DataFrame given for a list
of files would be read as the list of its headings.
"""

import functools
import inspect
from collections.abc import Callable, Sequence
from typing import Any, ParamSpec, TypeVar

from plainqtl.settings import PathLike, Paths
from plainqtl.values import checked_path, checked_paths, checked_switch, checked_text, checked_texts

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")

_CHECKS: dict[Any, Callable[[str, Any], Any]] = {
    PathLike: checked_path,
    Paths: checked_paths,
    str: checked_text,
    Sequence[str]: checked_texts,
    bool: checked_switch,
}
_OPTIONAL_CHECKS = {kind | None: check for kind, check in _CHECKS.items()}


def public(function: Callable[Parameters, Result]) -> Callable[Parameters, Result]:
    """Its `**options` are left to the settings, which check their own."""
    signature = inspect.signature(function)

    @functools.wraps(function)
    def checked(*arguments: Parameters.args, **keywords: Parameters.kwargs) -> Result:
        bound = signature.bind(*arguments, **keywords)
        for name, value in bound.arguments.items():
            kind = signature.parameters[name].annotation
            if kind in _CHECKS:
                bound.arguments[name] = _CHECKS[kind](name, value)
            elif kind in _OPTIONAL_CHECKS and value is not None:
                bound.arguments[name] = _OPTIONAL_CHECKS[kind](name, value)
        return function(*bound.args, **bound.kwargs)

    return checked
