"""The everyday commands, from counts to eGenes."""

from pathlib import Path
from typing import Annotated

from typer import Option

from plainqtl import options
from plainqtl.cli import arguments
from plainqtl.cli.command import command
from plainqtl.cli.help import Purpose


@command(
    Purpose.EGENES,
    options.RUN_OPTIONS,
    everyday=[
        "genes",
        "window",
        "maf",
        "fdr",
        "exclude_covariates",
        "genotype_pcs",
        "threads",
        "overwrite",
    ],
    example="plainqtl run --genotypes genotypes.vcf.gz --expression expression.bed.gz "
    "--covariates covariates.tsv --out results",
)
def run(
    *,
    genotypes: arguments.Genotypes,
    expression: arguments.OptionalExpression = None,
    covariates: arguments.Covariates = None,
    fit: Annotated[
        Path | None, Option(help="A stored fit, in place of --expression.", metavar="FILE")
    ] = None,
    out: arguments.OutFolder,
) -> None:
    """Find the eGenes of a tissue, and write a report.

    It learns the hidden confounders, tests every variant near each gene, and controls the FDR.
    Give the expression of all chromosomes, and known covariates only. Then open DIR/report.html.
    """


@command(
    Purpose.EGENES,
    options.NORMALIZE_OPTIONS,
    example="plainqtl normalize --counts counts.gct.gz --genes genes.gtf.gz "
    "--out expression.bed.gz",
)
def normalize(
    *,
    counts: Annotated[
        Path,
        Option(
            help="Read counts: GCT, featureCounts, a plain matrix, or LeafCutter's.", metavar="FILE"
        ),
    ],
    genes: Annotated[
        Path | None,
        Option(
            help="Annotation: GTF, BED or a table. Required, except for introns.", metavar="FILE"
        ),
    ] = None,
    tpm: Annotated[
        Path | None, Option(help="TPM of the same samples, as a second filter.", metavar="FILE")
    ] = None,
    out: arguments.OutFile,
) -> None:
    """Turn read counts into the expression that run takes.

    It follows GTEx's recipe; LeafCutter's counts give each intron's share of its cluster.
    The BED is bgzipped and indexed if its name ends in .gz.
    """


@command(
    Purpose.EGENES,
    options.CHECK_OPTIONS,
    everyday=["sample_map", "threads", "overwrite"],
    example="plainqtl check-samples --genotypes genotypes.vcf.gz --expression expression.bed.gz "
    "--covariates covariates.tsv --out checks",
)
def check_samples(
    *,
    genotypes: arguments.Genotypes,
    expression: arguments.Expression,
    covariates: arguments.Covariates = None,
    out: arguments.OutFolder,
) -> None:
    """Look for mixed-up samples, outliers and relatives.

    These are the sample checks of run, alone and sooner. Then open DIR/report.html.
    """
