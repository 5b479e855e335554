"""Turn a function and its settings groups into a command, with logging and exit codes."""

import dataclasses
import errno
import functools
import inspect
import logging
import math
import os
import signal
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, get_args

import typer

import plainqtl
from plainqtl.cli.help import (
    EVERYDAY,
    FILES,
    PAGES,
    CommandHelp,
    Page,
    ProgramHelp,
    Purpose,
    first_line,
)
from plainqtl.cli.words import check_words
from plainqtl.errors import PlainqtlError
from plainqtl.runtime.handles import handle_advice, lacks_handles, raise_handle_limit
from plainqtl.runtime.log import log, to_stderr
from plainqtl.settings import Settings, flag

app = typer.Typer(
    name="plainqtl",
    cls=ProgramHelp,
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,  # importing rich would triple the time of --help
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
_QUIET = typer.Option("--quiet", help="Log only warnings and errors.")
_DEBUG = typer.Option("--debug", help="Show a traceback on errors.")
_TYPED = "plainqtl.typed"  # the key, in a context's `meta`, of the parameters that were typed
_METAVARS: dict[Any, str] = {
    int: "N",
    int | None: "N",
    float: "X",
    float | None: "X",
    Path | None: "PATH",
}


class _Terminated(BaseException):
    """SIGTERM, as schedulers send it."""


class _Command(CommandHelp):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        with _exit_codes(quiet=True, debug=False):
            ctx.meta[_TYPED] = check_words(args, self.get_params(ctx))
        return super().parse_args(ctx, args)


def command(
    purpose: Purpose,
    groups: Sequence[type[Settings]],
    *,
    everyday: Sequence[str] = (),
    example: str,
) -> Callable[[Callable[..., None]], None]:
    """Declare a command by its own arguments and docstring.

    It gains a flag for each field of `groups`, and calls the public function of the same name.
    `plainqtl --help` lists it under `purpose`, with its docstring's first line. Its own help shows
    its files, then the fields named in `everyday`, then each group, then `example`.
    """

    def register(declaration: Callable[..., None]) -> None:
        @functools.wraps(declaration)
        def invoke(*, ctx: typer.Context, quiet: bool, debug: bool, **arguments: Any) -> None:
            # The function has the same defaults, and must know which options were asked for.
            untyped = {name for group in groups for name in group.names()} - ctx.meta[_TYPED]
            given = {name: value for name, value in arguments.items() if name not in untyped}
            with _exit_codes(quiet, debug):
                getattr(plainqtl, declaration.__name__)(**given)

        own = list(inspect.signature(declaration).parameters.values())
        parameters = [
            *own,
            *(_flag(item) for group in groups for item in dataclasses.fields(group)),
            _parameter("ctx", typer.Context, inspect.Parameter.empty),
            _parameter("quiet", Annotated[bool, _QUIET], False),
            _parameter("debug", Annotated[bool, _DEBUG], False),
        ]
        invoke.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        invoke.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        name = declaration.__name__.replace("_", "-")
        PAGES[name] = Page(purpose, example, _headings(own, groups, everyday))
        app.command(name, cls=_Command)(invoke)

    return register


def _headings(
    own: list[inspect.Parameter], groups: Sequence[type[Settings]], everyday: Sequence[str]
) -> dict[str, str]:
    """The heading of each parameter. A group's is the first line of its docstring."""
    headings = {}
    for parameter in own:
        headings[parameter.name] = FILES if _holds_paths(parameter.annotation) else EVERYDAY
    for group in groups:
        for item in dataclasses.fields(group):
            headings[item.name] = first_line(group.__doc__)
    for name in everyday:
        if name not in headings:
            raise ValueError(f"The everyday option {name!r} is in none of the command's groups.")
        headings[name] = EVERYDAY
    return headings


def _holds_paths(annotation: Any) -> bool:
    return annotation is Path or any(_holds_paths(part) for part in get_args(annotation))


def _parameter(name: str, annotation: Any, default: Any) -> inspect.Parameter:
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation
    )


def _number(text: str) -> float:
    """Also 1e6, as FastQTL takes it. The settings refuse what is not whole."""
    try:
        return int(text)
    except ValueError:
        if not math.isfinite(float(text)):
            raise
        return float(text)


def _flag(item: dataclasses.Field[Any]) -> inspect.Parameter:
    whole = item.type in (int, int | None)
    option = typer.Option(
        flag(item.name),
        help=item.metadata["help"],
        metavar=item.metadata["metavar"] or _METAVARS.get(item.type),
        parser=_number if whole else None,
    )
    default = None if item.default is dataclasses.MISSING else item.default
    return _parameter(item.name, Annotated[item.type, option], default)


def _terminate(*_: object) -> None:
    raise _Terminated


@contextmanager
def _exit_codes(quiet: bool, debug: bool) -> Iterator[None]:
    """The one place where exceptions become messages and exit codes."""
    # Our own pool does the threading; libraries must not start theirs when they load.
    for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMEXPR_NUM_THREADS"):
        os.environ[name] = "1"
    raise_handle_limit()
    previous = signal.signal(signal.SIGTERM, _terminate)
    with to_stderr(logging.WARNING if quiet else logging.INFO):
        try:
            yield
        except (Exception, KeyboardInterrupt, _Terminated) as error:
            if debug:
                traceback.print_exc()
            code, message = _explain(error)
            log.error("%s", message)
            raise typer.Exit(code) from None
        finally:
            signal.signal(signal.SIGTERM, previous)


def _explain(error: BaseException) -> tuple[int, str]:
    # A signal that arrives inside compiled code comes wrapped in another exception.
    cause: BaseException | None = error
    while cause is not None:
        if isinstance(cause, KeyboardInterrupt):
            return 130, "Interrupted."
        if isinstance(cause, _Terminated):
            return 143, "Terminated."
        cause = cause.__cause__ or cause.__context__
    if lacks_handles(error):
        return 1, handle_advice()
    if isinstance(error, PlainqtlError):
        return error.exit_code, str(error)
    if isinstance(error, MemoryError) or getattr(error, "errno", None) == errno.ENOMEM:
        return 137, "Out of memory. Ask for more, or use fewer --threads."
    if isinstance(error, OSError):
        message = f"Reading or writing failed: {error}."
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            message += " Free some space at --out (and --work-dir), then repeat the command."
        return 1, message
    return 1, (
        f"Unexpected {type(error).__name__}: {error}\nThis is a fault in plainqtl. "
        "Please report it with the output of --debug."
    )
