"""The command that looks beyond each gene's own chromosome."""

from pathlib import Path
from typing import Annotated

from typer import Option

from plainqtl import options
from plainqtl.cli import arguments
from plainqtl.cli.command import command
from plainqtl.cli.follow_up import Merge, OtherFolder
from plainqtl.cli.help import Purpose


@command(
    Purpose.FOLLOW_UP,
    options.TRANS_OPTIONS,
    everyday=["variants", "cross_mapping", "model"],
    example="plainqtl call-trans results",
)
def call_trans(
    results: arguments.Results,
    *,
    out: OtherFolder = None,
    genotypes: Annotated[
        list[Path] | None,
        Option(help="Of the run's donors. Default: the run's own. Repeatable.", metavar="FILE"),
    ] = None,
    merge: Merge = None,
) -> None:
    """Test each gene against the other chromosomes.

    It gives each gene's best trans-eQTL with a q-value, the strongest pairs, and the hotspots.
    """
