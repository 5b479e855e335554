"""The command that compares co-expression models."""

from plainqtl import options
from plainqtl.cli import arguments as a
from plainqtl.cli.command import command


@command(options.EVALUATE_OPTIONS)
def evaluate(
    *, expression: a.Expression, covariates: a.Covariates = None, out: a.OutFolder
) -> None:
    """Rank the co-expression models by how well they predict each gene in held-out samples."""
