"""Make a function public: check its arguments by their annotations, and give it `quiet`.

The command line can only pass text. From Python comes anything, and a DataFrame given for a list
of files would be read as the list of its headings.
"""

import dataclasses
import functools
import inspect
import textwrap
from collections.abc import Callable, Sequence
from typing import Any, Literal, ParamSpec, TypeVar, get_args, get_origin, overload

from plainqtl import values
from plainqtl.runtime.log import python_log
from plainqtl.settings import PathLike, Paths, Settings, TableLike, Tables

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")
Groups = Sequence[type[Settings]]

_CHECKS: dict[Any, Callable[[str, Any], Any]] = {
    PathLike: values.checked_path,
    Paths: values.checked_paths,
    TableLike: values.checked_table,
    Tables: values.checked_tables,
    str: values.checked_text,
    Sequence[str]: values.checked_texts,
    bool: values.checked_switch,
}
_OPTIONAL_CHECKS = {kind | None: check for kind, check in _CHECKS.items()}
_KEYWORD = inspect.Parameter.KEYWORD_ONLY
_ABOUT_OPTIONS = (
    "The options are the command's flags, with underscores for dashes. A table may be a path or a\n"
    "DataFrame."
)


@overload
def public(subject: Callable[Parameters, Result], /) -> Callable[Parameters, Result]: ...
@overload
def public(
    subject: Groups, /
) -> Callable[[Callable[Parameters, Result]], Callable[Parameters, Result]]: ...
def public(subject: Any, /) -> Any:
    """`@public(GROUPS)` also shows those options in the signature and the docstring.

    The function's `**options` are left to the settings, which check their own.
    """
    if callable(subject):
        return _published(subject, ())
    return functools.partial(_published, groups=subject)


def _published(function: Callable[..., Any], groups: Groups) -> Callable[..., Any]:
    signature = inspect.signature(function)

    @functools.wraps(function)
    def checked(*arguments: Any, quiet: bool = False, **keywords: Any) -> Any:
        bound = signature.bind(*arguments, **keywords)
        for name, value in bound.arguments.items():
            kind = signature.parameters[name].annotation
            if kind in _CHECKS:
                bound.arguments[name] = _CHECKS[kind](name, value)
            elif kind in _OPTIONAL_CHECKS and value is not None:
                bound.arguments[name] = _OPTIONAL_CHECKS[kind](name, value)
        with python_log(values.checked_switch("quiet", quiet)):
            return function(*bound.args, **bound.kwargs)

    fields = [item for group in groups for item in dataclasses.fields(group)]
    checked.__signature__ = _shown_signature(signature, fields)  # type: ignore[attr-defined]
    entries = [*map(_described, fields), "quiet\n    Log only warnings."]
    parts = [inspect.getdoc(function) or "", _ABOUT_OPTIONS, "\n".join(entries)]
    checked.__doc__ = "\n\n".join(parts)
    return checked


def _shown_signature(
    signature: inspect.Signature, fields: list[dataclasses.Field[Any]]
) -> inspect.Signature:
    """What a notebook completes. Spelt out, the annotations would bury the names."""
    own = [x.replace(annotation=x.empty) for x in signature.parameters.values()]
    named = [x for x in own if x.kind is not x.VAR_KEYWORD]
    for item in fields:
        default = None if item.default is dataclasses.MISSING else item.default
        named.append(inspect.Parameter(item.name, _KEYWORD, default=default))
    named.append(inspect.Parameter("quiet", _KEYWORD, default=False))
    rest = [] if fields else [x for x in own if x.kind is x.VAR_KEYWORD]
    return signature.replace(parameters=[*named, *rest])


def _described(item: dataclasses.Field[Any]) -> str:
    heading = item.name
    if get_origin(item.type) is Literal:
        heading += f" : {', '.join(map(repr, get_args(item.type)))}"
    text = item.metadata["help"].replace("Repeatable.", "May be a list.")
    return f"{heading}\n{textwrap.indent(textwrap.fill(text, 88), '    ')}"
