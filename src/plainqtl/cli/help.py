"""The layout of `--help`: commands and flags under headings, and an example at the end.

Typer groups things only through rich, which is slow to import. Its context and formatter are typed
as `Any` here, because they are click's in some releases of Typer and private in others.
"""

import inspect
from dataclasses import dataclass
from enum import Enum
from typing import Any

from typer.core import TyperCommand, TyperGroup

FILES = "Files"
EVERYDAY = "Everyday options"
RUNNING = "Running"


class Purpose(Enum):
    """The headings of `plainqtl --help`, in their order. Each has a module of its name."""

    EGENES = "Find eGenes"
    RESULTS = "See the results, and hand them on"
    FOLLOW_UP = "Follow up the eGenes"
    ACROSS = "Look across tissues and studies"
    EXPRESSION = "Work on the expression alone"
    STEPS = "Do the steps of run one by one, as on a cluster"
    SIMULATION = "Make data to try it on"


@dataclass(frozen=True)
class Page:
    """What a command's help shows, beyond what Typer knows."""

    purpose: Purpose
    example: str
    headings: dict[str, str]  # of each parameter, by its name


PAGES: dict[str, Page] = {}  # by the command's name


class ProgramHelp(TyperGroup):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        width = max(len(name) for name in self.commands)
        for purpose in Purpose:
            rows = [
                (name.ljust(width), first_line(command.help))
                for name, command in self.commands.items()
                if PAGES[name].purpose is purpose
            ]
            _write_section(formatter, purpose.value, rows)
        rows = [_row(parameter, ctx) for parameter in self.get_params(ctx)]
        _write_section(formatter, "Options", rows)

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        _write_example(formatter, PAGES["run"].example)
        formatter.write_paragraph()
        formatter.write_text("'plainqtl COMMAND --help' gives a command's flags and an example.")


class CommandHelp(TyperCommand):
    @property
    def _page(self) -> Page:
        return PAGES[str(self.name)]

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        arguments = [_argument_name(item) for item in self.params if _is_argument(item)]
        return [*arguments, "[OPTIONS]"]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = {FILES: [], EVERYDAY: []}
        for parameter in self.get_params(ctx):
            heading = self._page.headings.get(str(parameter.name), RUNNING)
            sections.setdefault(heading, []).append(_row(parameter, ctx))
        running = sections.pop(RUNNING)
        for heading, rows in sections.items():
            _write_section(formatter, heading, rows)
        _write_section(formatter, RUNNING, running)

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        _write_example(formatter, self._page.example)


def first_line(docstring: str | None) -> str:
    return inspect.cleandoc(docstring or "").partition("\n")[0]


def _is_argument(parameter: Any) -> bool:
    return parameter.param_type_name == "argument"


def _argument_name(parameter: Any) -> str:
    """As declared, without the braces and the Python type that newer releases of Typer add."""
    return parameter.metavar or parameter.name.upper()


def _row(parameter: Any, ctx: Any) -> tuple[str, str]:
    name, text = parameter.get_help_record(ctx)
    if _is_argument(parameter):
        name = _argument_name(parameter)
    return name, text


def _write_section(formatter: Any, heading: str, rows: list[tuple[str, str]]) -> None:
    if rows:
        with formatter.section(heading):
            formatter.write_dl(rows)


def _write_example(formatter: Any, example: str) -> None:
    """Break it only before a flag, and with a backslash, so that it can be pasted into a shell."""
    start, *flags = example.split(" --")
    lines = [f"  {start}"]
    for flag in flags:
        if len(f"{lines[-1]} --{flag} \\") <= formatter.width:
            lines[-1] += f" --{flag}"
        else:
            lines.append(f"      --{flag}")
    with formatter.section("Example"):
        formatter.write(" \\\n".join(lines) + "\n")
