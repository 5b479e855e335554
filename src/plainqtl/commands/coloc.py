"""`coloc`: which eGenes share their causal variant with a trait."""

from pathlib import Path
from typing import Any

from plainqtl.analyses.coloc.analysis import ANALYSIS
from plainqtl.options import COLOC_OPTIONS
from plainqtl.pipeline.follow_up import follow_up, main_file
from plainqtl.public import public
from plainqtl.settings import Options, PathLike, Paths
from plainqtl.store.results import Results


@public(COLOC_OPTIONS)
def coloc(
    results: PathLike,
    *,
    out: PathLike,
    genotypes: Paths | None = None,
    merge: Paths | None = None,
    **options: Any,
) -> Path:
    """Set a run's eGenes against the summary statistics in `gwas`; return the folder's path.

    With `chunk`, each job writes files of its own into the folder `out`; `merge` then joins them.
    """
    settings = Options(options, COLOC_OPTIONS)
    target = main_file(ANALYSIS, out, settings)
    follow_up(ANALYSIS, Results(Path(results)), genotypes, target, merge, settings)
    return Path(out)
