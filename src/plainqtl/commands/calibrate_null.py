"""`calibrate-null`: the scan of the null, alone."""

from pathlib import Path
from typing import Any

from plainqtl.analyses.cis.null_scan import NullScan
from plainqtl.options import NULL_OPTIONS
from plainqtl.pipeline.scanning import scan_alone
from plainqtl.public import public
from plainqtl.settings import Options, PathLike, Paths


@public(NULL_OPTIONS)
def calibrate_null(*, genotypes: Paths, fit: PathLike, out: PathLike, **options: Any) -> Path:
    """Fit the null of each window's best statistic, write the fits, and return their path."""
    return scan_alone(NullScan, genotypes, fit, out, Options(options, NULL_OPTIONS))
