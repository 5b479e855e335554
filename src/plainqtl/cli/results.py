"""The commands that show a finished run, or hand it on to other tools."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from plainqtl import options
from plainqtl.cli import arguments
from plainqtl.cli.command import command
from plainqtl.cli.help import Purpose

Labels = Annotated[list[str] | None, Option(help="A name for each run, in order.", metavar="NAME")]
UnreadGenotypes = Annotated[
    list[Path] | None, Option(help="Not read: the results are enough.", metavar="FILE")
]


@command(
    Purpose.RESULTS,
    options.PLOT_OPTIONS,
    everyday=["zoom"],
    example="plainqtl plot results --gene ENSG00000100376 --out gene.pdf",
)
def plot(
    results: arguments.Results,
    *,
    gene: Annotated[
        list[str], Option(help="A gene or a group, by id or name. Repeatable.", metavar="ID")
    ],
    variant: Annotated[
        str | None, Option(help="The variant to show. Default: the lead.", metavar="ID")
    ] = None,
    out: Annotated[
        Path | None,
        Option(
            help="A .png, .pdf or .svg file; for several genes, a folder. Default: ID.png.",
            metavar="PATH",
        ),
    ] = None,
    genotypes: arguments.RunGenotypes = None,
) -> None:
    """Draw a gene's eQTL.

    It shows the locus, coloured by LD, with its genes and any signals that were found, and the
    gene's adjusted expression by genotype.
    """


@command(
    Purpose.RESULTS,
    options.COMPARE_OPTIONS,
    everyday=["fdr"],
    example="plainqtl compare results-pca results-cmk --label pca --label cmk",
)
def compare(
    results: Annotated[
        list[Path],
        Argument(
            help="Finished runs, or GTEx egenes files. The first is the baseline.", metavar="DIR..."
        ),
    ],
    *,
    out: Annotated[
        Path, Option(help="A .html, .png, .pdf, .svg or .tsv file.", metavar="FILE")
    ] = Path("comparison.html"),
    label: Labels = None,
    genotypes: UnreadGenotypes = None,
) -> None:
    """Set runs side by side.

    It shows their eGenes by threshold, their overlap, and their degrees of freedom.
    """


@command(
    Purpose.RESULTS,
    options.EXPORT_OPTIONS,
    everyday=["format", "gene", "egenes", "significant_only"],
    example="plainqtl export results --format gtex --build b38 --out tables",
)
def export(
    results: Annotated[
        list[Path], Argument(help="A finished run; for mashr, several.", metavar="DIR...")
    ],
    *,
    out: arguments.OutFolder,
    label: Labels = None,
    genotypes: arguments.RunGenotypes = None,
) -> None:
    """Write the results in another tool's layout.

    It writes tensorQTL's, GTEx's or the eQTL Catalogue's tables, loci for coloc and SuSiE, several
    runs' matrices for mashr, or the adjusted expression.
    """
