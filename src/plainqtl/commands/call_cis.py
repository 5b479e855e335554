"""`call-cis`: the scan of every pair, alone."""

from pathlib import Path
from typing import Any

from plainqtl.analyses.cis.pair_scan import PairScan
from plainqtl.options import CALL_OPTIONS
from plainqtl.pipeline.scanning import scan_alone
from plainqtl.public import public
from plainqtl.settings import Options, PathLike, Paths


@public(CALL_OPTIONS)
def call_cis(*, genotypes: Paths, fit: PathLike, out: PathLike, **options: Any) -> Path:
    """Test every variant in each gene's window, write the pairs, and return their path."""
    return scan_alone(PairScan, genotypes, fit, out, Options(options, CALL_OPTIONS))
