"""The `plainqtl` program."""

from typing import Annotated

import typer

# Importing a module declares its commands.
from plainqtl.cli import across, egenes, expression, follow_up, results, simulation, steps, trans  # noqa: F401
from plainqtl.cli.command import app
from plainqtl.runtime.tuning import tune_process
from plainqtl.version import __version__


def _show_version(asked: bool) -> None:
    if asked:
        print(f"plainqtl {__version__}")
        raise typer.Exit


@app.callback()
def _program(
    version: Annotated[
        bool,
        typer.Option("--version", help="Show the version.", callback=_show_version, is_eager=True),
    ] = False,
) -> None:
    """Call cis-eQTLs, with each gene's hidden confounders learned from the other genes."""


def main() -> None:
    tune_process()
    app(prog_name="plainqtl")
