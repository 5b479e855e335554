"""The commands from counts to eGenes. Each is declared here and done in `stages`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from plainqtl import options
from plainqtl.cli import arguments as a
from plainqtl.cli.command import command


@command(options.RUN_OPTIONS)
def run(
    *,
    genotypes: a.Genotypes,
    expression: a.OptionalExpression = None,
    covariates: a.Covariates = None,
    fit: Annotated[Path | None, Option(help="A stored fit, in place of --expression.")] = None,
    out: a.OutFolder,
) -> None:
    """Find eGenes: the fit, every pair, the null and the FDR, in one pass over the genotypes."""


@command(options.NORMALIZE_OPTIONS)
def normalize(
    *,
    counts: Annotated[Path, Option(help="Read counts: GCT, featureCounts or a plain matrix.")],
    genes: Annotated[Path, Option(help="Annotation: GTF, BED or a table.")],
    tpm: Annotated[Path | None, Option(help="TPM of the same samples, as a second filter.")] = None,
    out: a.OutFile,
) -> None:
    """Turn read counts into a bgzipped, indexed expression BED, by GTEx's recipe."""


@command(options.FIT_OPTIONS)
def fit_covariates(
    *,
    expression: a.Expression,
    covariates: a.Covariates = None,
    genotypes: Annotated[
        list[Path] | None, Option(help="Keep only the samples in these genotypes. Repeatable.")
    ] = None,
    out: a.OutFile,
) -> None:
    """Learn each gene's hidden confounders, and write the fit that the scans need."""


@command(options.CALL_OPTIONS)
def call_cis(*, genotypes: a.Genotypes, fit: a.Fit, out: a.OutFile) -> None:
    """Test every variant in each gene's window."""


@command(options.NULL_OPTIONS)
def calibrate_null(*, genotypes: a.Genotypes, fit: a.Fit, out: a.OutFile) -> None:
    """Fit the null distribution of each window's best statistic."""


@command(options.INTERACTION_OPTIONS)
def call_interaction(*, genotypes: a.Genotypes, fit: a.Fit, out: a.OutFile) -> None:
    """Test each variant's interaction with a variable; adjust takes the file with the others."""


@command(options.ADJUST_OPTIONS)
def adjust(
    files: Annotated[list[Path], Argument(help="Pairs and null files, or chunk folders.")],
    *,
    fit: a.Fit,
    out: a.OutFolder,
    allow_partial: Annotated[
        bool, Option("--allow-partial", help="Accept files that lack some of the fit's genes.")
    ] = False,
) -> None:
    """Join the chunks, control the FDR once, and write the results folder."""


@command(options.INDEPENDENT_OPTIONS)
def call_independent(
    results: a.Results,
    *,
    genotypes: a.RunGenotypes = None,
    out: Annotated[Path | None, Option(help="Default: DIR/independent.parquet.")] = None,
    merge: Annotated[
        list[Path] | None, Option(help="Join the chunks: their folder, or each file.")
    ] = None,
) -> None:
    """Find each eGene's conditionally independent signals."""


@command(options.SIMULATE_OPTIONS)
def simulate(*, out: a.OutFolder) -> None:
    """Write a cohort whose true eQTLs are known."""
