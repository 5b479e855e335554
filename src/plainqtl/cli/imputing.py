"""The command that fills missing expression values."""

from plainqtl.cli import arguments as a
from plainqtl.cli.command import command
from plainqtl.options import IMPUTE_OPTIONS


@command(IMPUTE_OPTIONS)
def impute(*, expression: a.Expression, out: a.OutFile) -> None:
    """Fill the missing values of an expression BED. Observed values never change."""
