"""`fine-map`: which variants are behind each eGene's signals."""

from pathlib import Path
from typing import Any

from plainqtl.analyses.fine_mapping.analysis import ANALYSIS
from plainqtl.options import FINE_MAP_OPTIONS
from plainqtl.pipeline.follow_up import follow_up, main_file
from plainqtl.public import public
from plainqtl.settings import Options, PathLike, Paths
from plainqtl.store.results import Results


@public(FINE_MAP_OPTIONS)
def fine_map(
    results: PathLike,
    *,
    out: PathLike | None = None,
    genotypes: Paths | None = None,
    merge: Paths | None = None,
    **options: Any,
) -> Path:
    """Find the credible sets and PIPs of a run's eGenes; return the path of the sets' file.

    With `chunk`, each job writes files of its own into the folder `out`; `merge` then joins them.
    """
    settings = Options(options, FINE_MAP_OPTIONS)
    target = main_file(ANALYSIS, results if out is None else out, settings)
    return follow_up(ANALYSIS, Results(Path(results)), genotypes, target, merge, settings)
