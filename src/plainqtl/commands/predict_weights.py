"""`predict-weights`: weights for transcriptome-wide association."""

from pathlib import Path
from typing import Any

from plainqtl.analyses.prediction.analysis import ANALYSIS
from plainqtl.options import PREDICTION_OPTIONS
from plainqtl.pipeline.follow_up import follow_up, main_file
from plainqtl.public import public
from plainqtl.settings import Options, PathLike, Paths
from plainqtl.store.results import Results


@public(PREDICTION_OPTIONS)
def predict_weights(
    results: PathLike,
    *,
    out: PathLike,
    genotypes: Paths | None = None,
    merge: Paths | None = None,
    **options: Any,
) -> Path:
    """Fit a predictor of each eGene's expression, also as PredictDB; return the folder's path.

    With `chunk`, each job writes files of its own into the folder `out`; `merge` then joins them.
    """
    settings = Options(options, PREDICTION_OPTIONS)
    target = main_file(ANALYSIS, out, settings)
    follow_up(ANALYSIS, Results(Path(results)), genotypes, target, merge, settings)
    return Path(out)
