"""The commands that show a finished run, or hand it on to other tools."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from plainqtl import options
from plainqtl.cli import arguments as a
from plainqtl.cli.command import command
from plainqtl.options import EXPORT_OPTIONS


@command(options.PLOT_OPTIONS)
def plot(
    results: a.Results,
    *,
    gene: Annotated[str, Option(help="The gene's phenotype_id.", metavar="ID")],
    variant: Annotated[
        str | None, Option(help="The variant to show. Default: the lead.", metavar="ID")
    ] = None,
    out: Annotated[
        Path | None, Option(help="A .png, .pdf or .svg file. Default: ID.png.", metavar="FILE")
    ] = None,
    genotypes: a.RunGenotypes = None,
) -> None:
    """Draw a gene's locus, coloured by LD, and its adjusted expression by genotype."""


@command(options.COMPARE_OPTIONS)
def compare(
    results: Annotated[
        list[Path], Argument(help="Finished runs; the first is the baseline.", metavar="DIR...")
    ],
    *,
    out: Annotated[
        Path, Option(help="A .html, .png, .pdf, .svg or .tsv file.", metavar="FILE")
    ] = Path("comparison.html"),
    label: Annotated[
        list[str] | None, Option(help="A name for each run, in order.", metavar="NAME")
    ] = None,
    genotypes: Annotated[
        list[Path] | None, Option(help="Not read: the results are enough.", metavar="FILE")
    ] = None,
) -> None:
    """Set runs side by side: eGenes by threshold, their overlap, and degrees of freedom."""


@command(EXPORT_OPTIONS)
def export(results: a.Results, *, out: a.OutFolder, genotypes: a.RunGenotypes = None) -> None:
    """Write tensorQTL's, GTEx's or the eQTL Catalogue's tables, or loci for coloc and SuSiE."""
