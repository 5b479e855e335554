"""The steps of `run`, each as a command of its own."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from plainqtl import options
from plainqtl.cli import arguments
from plainqtl.cli.command import command
from plainqtl.cli.help import Purpose


@command(
    Purpose.STEPS,
    options.FIT_OPTIONS,
    everyday=["exclude_covariates", "genotype_pcs"],
    example="plainqtl fit-covariates --expression expression.bed.gz --covariates covariates.tsv "
    "--genotypes genotypes.vcf.gz --out fit.parquet",
)
def fit_covariates(
    *,
    expression: arguments.Expression,
    covariates: arguments.Covariates = None,
    genotypes: Annotated[
        list[Path] | None,
        Option(help="Keep only the samples in these genotypes. Repeatable.", metavar="FILE"),
    ] = None,
    out: arguments.OutFile,
) -> None:
    """Learn each gene's hidden confounders.

    It writes the fit that the other steps need, and that run takes as --fit.
    """


@command(
    Purpose.STEPS,
    options.CALL_OPTIONS,
    everyday=["window", "maf", "chunk"],
    example="plainqtl call-cis --genotypes genotypes.vcf.gz --fit fit.parquet --out pairs.parquet",
)
def call_cis(*, genotypes: arguments.Genotypes, fit: arguments.Fit, out: arguments.OutFile) -> None:
    """Test every variant in each gene's window."""


@command(
    Purpose.STEPS,
    options.NULL_OPTIONS,
    everyday=["window", "maf", "chunk"],
    example="plainqtl calibrate-null --genotypes genotypes.vcf.gz --fit fit.parquet "
    "--out null.parquet",
)
def calibrate_null(
    *, genotypes: arguments.Genotypes, fit: arguments.Fit, out: arguments.OutFile
) -> None:
    """Fit the null distribution of each window's best statistic."""


@command(
    Purpose.STEPS,
    options.INTERACTION_OPTIONS,
    everyday=["window", "maf", "chunk", "interaction"],
    example="plainqtl call-interaction --genotypes genotypes.vcf.gz --fit fit.parquet "
    "--interaction age.tsv --out interaction.parquet",
)
def call_interaction(
    *, genotypes: arguments.Genotypes, fit: arguments.Fit, out: arguments.OutFile
) -> None:
    """Test each variant's interaction with a variable.

    Give the file that it writes to adjust, with the others.
    """


@command(
    Purpose.STEPS,
    options.ADJUST_OPTIONS,
    everyday=["fdr"],
    example="plainqtl adjust pairs.parquet null.parquet --fit fit.parquet --out results",
)
def adjust(
    files: Annotated[
        list[Path], Argument(help="Pairs and null files, or chunk folders.", metavar="PATH...")
    ],
    *,
    fit: arguments.Fit,
    out: arguments.OutFolder,
    allow_partial: Annotated[
        bool, Option("--allow-partial", help="Accept files that lack some of the fit's genes.")
    ] = False,
) -> None:
    """Join the chunks, control the FDR, and write the results."""
