"""The commands that ask more about the eGenes of a finished run."""

from pathlib import Path
from typing import Annotated

from typer import Option

from plainqtl import options
from plainqtl.cli import arguments
from plainqtl.cli.command import command
from plainqtl.cli.help import Purpose


@command(
    Purpose.FOLLOW_UP,
    options.INDEPENDENT_OPTIONS,
    example="plainqtl call-independent results",
)
def call_independent(
    results: arguments.Results,
    *,
    genotypes: arguments.RunGenotypes = None,
    out: Annotated[
        Path | None, Option(help="Default: DIR/independent.parquet.", metavar="FILE")
    ] = None,
    merge: Annotated[
        list[Path] | None,
        Option(help="Join the chunks: their folder, or each file.", metavar="PATH"),
    ] = None,
) -> None:
    """Find each eGene's conditionally independent signals."""
