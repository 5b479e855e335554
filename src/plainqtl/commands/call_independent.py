"""`call-independent`: how many signals each eGene has."""

from pathlib import Path
from typing import Any

from plainqtl.analyses.independent.analysis import ANALYSIS
from plainqtl.options import INDEPENDENT_OPTIONS
from plainqtl.pipeline.follow_up import follow_up, main_file
from plainqtl.public import public
from plainqtl.settings import Options, PathLike, Paths
from plainqtl.store.results import Results


@public(INDEPENDENT_OPTIONS)
def call_independent(
    results: PathLike,
    *,
    genotypes: Paths | None = None,
    out: PathLike | None = None,
    merge: Paths | None = None,
    **options: Any,
) -> Path:
    """Find the conditionally independent signals of a run's eGenes; return the file's path.

    With `chunk`, each job writes a file of its own; `merge` then joins those files, or the ones
    under their default names in a folder.
    """
    settings = Options(options, INDEPENDENT_OPTIONS)
    target = main_file(ANALYSIS, results, settings) if out is None else Path(out)
    return follow_up(ANALYSIS, Results(Path(results)), genotypes, target, merge, settings)
