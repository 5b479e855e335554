"""`call-trans`: each gene against the variants of the other chromosomes."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from plainqtl.analyses.trans.analysis import ANALYSIS, settings
from plainqtl.options import TRANS_OPTIONS
from plainqtl.pipeline.follow_up import follow_up, main_file
from plainqtl.public import public
from plainqtl.settings import Options, PathLike, Paths
from plainqtl.store.results import Results


@public(TRANS_OPTIONS)
def call_trans(
    results: PathLike,
    *,
    out: PathLike | None = None,
    genotypes: Paths | None = None,
    merge: Paths | None = None,
    **options: Any,
) -> Path:
    """Test a run's genes against the variants of other chromosomes; return the genes' file.

    With `chunk`, each job writes files of its own into the folder `out`; `merge` then joins them.
    """
    asked = Options(options, TRANS_OPTIONS)
    if not merge and not asked.given("cross_mapping"):
        asked.warn_unused("genes", "cross_mapping_window", because="without --cross-mapping")
    target = main_file(ANALYSIS, results if out is None else out, asked)
    analysis = replace(ANALYSIS, settings=partial(settings, genotypes=None if merge else genotypes))
    return follow_up(analysis, Results(Path(results)), genotypes, target, merge, asked)
