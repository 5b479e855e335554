"""The commands that read several runs."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from plainqtl import options
from plainqtl.cli import arguments
from plainqtl.cli.command import command
from plainqtl.cli.help import Purpose
from plainqtl.cli.results import Labels, UnreadGenotypes


@command(
    Purpose.ACROSS,
    options.LOOKUP_OPTIONS,
    example="plainqtl lookup liver lung --pairs pairs.tsv --out found.tsv",
)
def lookup(
    results: Annotated[list[Path], Argument(help="Finished runs.", metavar="DIR...")],
    *,
    pairs: Annotated[
        Path,
        Option(
            help="A table with phenotype_id, and variant_id or chrom, pos, ref and alt.",
            metavar="FILE",
        ),
    ],
    out: Annotated[Path, Option(help="A .parquet, .tsv or .tsv.gz file.", metavar="FILE")],
    label: Labels = None,
    genotypes: UnreadGenotypes = None,
) -> None:
    """Get chosen gene-variant pairs from any runs.

    It writes a row for each pair and run, with the same allele counted in all, or with the reason
    why the pair was not tested.
    """


@command(
    Purpose.ACROSS,
    options.REPLICATE_OPTIONS,
    everyday=["at", "fdr"],
    example="plainqtl replicate liver lung --out replication",
)
def replicate(
    results: Annotated[
        list[Path],
        Argument(
            help="Finished runs, or tables in GTEx's or the eQTL Catalogue's layout.",
            metavar="DIR...",
        ),
    ],
    *,
    out: arguments.OutFolder,
    label: Labels = None,
    genotypes: UnreadGenotypes = None,
) -> None:
    """See how each run's eGenes fare in the others.

    It gives pi1, the agreement of signs, and slopes against slopes, as a table and a page.
    """
