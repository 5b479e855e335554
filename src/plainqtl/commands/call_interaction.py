"""`call-interaction`: the scan of interactions, alone."""

from pathlib import Path
from typing import Any

from plainqtl.analyses.interaction.scan import InteractionScan
from plainqtl.options import INTERACTION_OPTIONS
from plainqtl.pipeline.scanning import scan_alone
from plainqtl.public import public
from plainqtl.settings import Options, PathLike, Paths


@public(INTERACTION_OPTIONS)
def call_interaction(*, genotypes: Paths, fit: PathLike, out: PathLike, **options: Any) -> Path:
    """Test each variant's interaction with the variable in the file `interaction`."""
    return scan_alone(InteractionScan, genotypes, fit, out, Options(options, INTERACTION_OPTIONS))
