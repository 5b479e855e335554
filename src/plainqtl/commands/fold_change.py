"""`fold-change`: by how much each eGene's lead changes its expression."""

from pathlib import Path
from typing import Any

from plainqtl.analyses.fold_change.analysis import ANALYSIS
from plainqtl.options import FOLD_CHANGE_OPTIONS
from plainqtl.pipeline.follow_up import follow_up, main_file
from plainqtl.public import public
from plainqtl.settings import Options, PathLike, Paths
from plainqtl.store.results import Results


@public(FOLD_CHANGE_OPTIONS)
def fold_change(
    results: PathLike,
    *,
    out: PathLike | None = None,
    genotypes: Paths | None = None,
    merge: Paths | None = None,
    **options: Any,
) -> Path:
    """Estimate allelic fold changes from the read `counts`; return the file's path.

    With `chunk`, each job writes files of its own into the folder `out`; `merge` then joins them.
    """
    settings = Options(options, FOLD_CHANGE_OPTIONS)
    target = main_file(ANALYSIS, results if out is None else out, settings)
    return follow_up(ANALYSIS, Results(Path(results)), genotypes, target, merge, settings)
