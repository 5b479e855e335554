"""The file arguments that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

_GENOTYPES = "VCF, BCF, BGEN, pgen or bed. Repeat for per-chromosome files."
_EXPRESSION = "BED of genes x samples, with four or six leading columns."
_FIT = "The file that fit-covariates wrote."

Genotypes = Annotated[list[Path], Option("--genotypes", help=_GENOTYPES, metavar="FILE")]
Expression = Annotated[Path, Option("--expression", help=_EXPRESSION, metavar="FILE")]
OptionalExpression = Annotated[
    Path | None, Option("--expression", help=_EXPRESSION, metavar="FILE")
]
Covariates = Annotated[
    list[Path] | None,
    Option("--covariates", help="Table of known covariates. Repeatable.", metavar="FILE"),
]
Fit = Annotated[Path, Option("--fit", help=_FIT, metavar="FILE")]
OutFile = Annotated[Path, Option("--out", help="The file to write.", metavar="FILE")]
OutFolder = Annotated[Path, Option("--out", help="The folder to write.", metavar="DIR")]
Results = Annotated[Path, Argument(help="The folder of a finished run.", metavar="DIR")]
RunGenotypes = Annotated[
    list[Path] | None,
    Option("--genotypes", help="The run's genotypes, if they have moved.", metavar="FILE"),
]
