"""The commands that need no genotypes."""

from plainqtl import options
from plainqtl.cli import arguments
from plainqtl.cli.command import command
from plainqtl.cli.help import Purpose


@command(
    Purpose.EXPRESSION,
    options.IMPUTE_OPTIONS,
    everyday=["method", "leave_out"],
    example="plainqtl impute --expression gaps.bed --out filled.bed.gz",
)
def impute(*, expression: arguments.Expression, out: arguments.OutFile) -> None:
    """Fill the missing values of an expression BED.

    Observed values never change.
    """


@command(
    Purpose.EXPRESSION,
    options.EVALUATE_OPTIONS,
    everyday=["models"],
    example="plainqtl evaluate --expression expression.bed.gz --covariates covariates.tsv "
    "--out ranking",
)
def evaluate(
    *,
    expression: arguments.Expression,
    covariates: arguments.Covariates = None,
    out: arguments.OutFolder,
) -> None:
    """Rank the models of hidden confounders on your tissue.

    Each co-expression model is judged by how well it predicts each gene in held-out samples.
    """
