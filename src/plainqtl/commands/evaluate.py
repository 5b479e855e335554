"""`evaluate`: rank co-expression models by blind prediction of held-out samples."""

import json
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from plainqtl.errors import InputError, OutputError
from plainqtl.evaluation.held_out import choose_held_out, split_cohort
from plainqtl.evaluation.ranking import draw_ranking
from plainqtl.evaluation.settings import EvaluationSettings
from plainqtl.fitting import memory
from plainqtl.fitting.cohort import read_cohort
from plainqtl.models import cmk, pca, validation
from plainqtl.models.contestants import Contestant, parse_contestants
from plainqtl.models.protocol import Training
from plainqtl.options import EVALUATE_OPTIONS
from plainqtl.pipeline.job import Job, start
from plainqtl.runtime.allotment import require_memory
from plainqtl.runtime.log import log
from plainqtl.settings import Options, PathLike, Paths, SeedSettings, as_paths
from plainqtl.store import results, stored
from plainqtl.version import __version__

MODELS, ERRORS, SIZES, PLOT = "models.parquet", "errors.parquet", "sizes.parquet", "models.png"
_NAME, _NUMBER = ("model", pa.string()), pa.float64()
_FIGURES = ("q1", "median", "q3", "geometric_mean", "seconds")
_MODELS = pa.schema(
    [_NAME, *((name, _NUMBER) for name in _FIGURES), ("size", pa.int64()), ("fit", pa.string())]
)
_ERRORS = pa.schema([_NAME, ("phenotype_id", pa.string()), ("error", _NUMBER)])
_SIZES = pa.schema([_NAME, ("size", pa.int64()), ("error", _NUMBER), ("chosen", pa.bool_())])


@dataclass(frozen=True)
class _Score:
    row: dict[str, Any]  # of models.parquet
    errors: np.ndarray  # [genes]
    tried: list[dict[str, Any]]  # rows of sizes.parquet


def evaluate(
    *, expression: PathLike, out: PathLike, covariates: Paths | None = None, **options: Any
) -> Path:
    """Write each model's errors, their summary and its plot to a folder, and return its path.

    `options` are the command's flags, with underscores for dashes.
    """
    source, known = Path(expression), as_paths(covariates)
    settings = Options(options, EVALUATE_OPTIONS)
    asked, seed = settings[EvaluationSettings], settings[SeedSettings].seed
    contestants = parse_contestants(asked.models)
    with start(settings, out, [source, *known], folder=True) as job:
        cohort = read_cohort(source, known, settings)
        data = cohort.expression
        held = choose_held_out(len(data.samples), asked.held_out, seed)
        _require_memory(contestants, len(data.values), int(np.sum(~held)))
        record: stored.Record = {
            "fit": stored.digest(
                __version__, data.samples, list(data.genes.phenotype_id), data.values,
                cohort.covariates.values,
            ),
            "settings": settings.record(EvaluationSettings, SeedSettings)
            | {"models": sorted(contestant.name for contestant in contestants)},
            "held_out_samples": [data.samples[i] for i in np.flatnonzero(held)],
        }  # fmt: skip
        old = _superseded(job, record)
        split, ids = split_cohort(cohort, source, held, asked, seed)
        del cohort, data
        log.info("Predicting %d samples from %d, in %d genes.", held.sum(), np.sum(~held), len(ids))
        contestants = [c for c in contestants if _fits(c, split.training, bool(asked.models))]
        scores = [_score(contestant, split, job) for contestant in contestants]
        scores.sort(key=lambda score: score.row["geometric_mean"])
        job.space.publish(_write(scores, ids, record | {"warnings": job.warnings}, job), old)
    log.info("%s predicts best. The ranking is in %s.", scores[0].row["model"], Path(out) / MODELS)
    return Path(out)


def _require_memory(contestants: list[Contestant], genes: int, samples: int) -> None:
    clusters = [
        contestant.size or cmk.default_clusters(genes)
        for contestant in contestants
        if contestant.model.size == "clusters"
    ]
    require_memory(
        memory.for_evaluation(genes, samples, max(clusters, default=1)),
        f"Evaluating on {genes:,} genes and {samples:,} training samples",
        "select fewer --samples, or --models with fewer clusters",
    )


def _superseded(job: Job, record: stored.Record) -> list[Path]:
    """The files that will be replaced. Refuses to replace another run's."""
    folder = job.space.out
    old = [folder / name for name in (MODELS, ERRORS, SIZES, PLOT) if (folder / name).exists()]
    for path in old:
        if path.resolve() in job.space.inputs:
            raise OutputError(f"{path} is one of the inputs. Choose another --out.")
        if path.name != PLOT:
            results.require_replaceable(path, record, job.overwrite)
    if old == [folder / PLOT] and not job.overwrite:
        raise OutputError(f"{old[0]} exists. Choose another --out, or give --overwrite.")
    return old


def _fits(contestant: Contestant, training: Training, explicit: bool) -> bool:
    """A model that is too large for the data is refused if it was asked for, and else left out."""
    if contestant.model.size != "factors" or contestant.validated:
        return True
    try:
        pca.factor_count(training.sized(contestant.size))
    except InputError:
        cause = f"the training samples allow at most {pca.most_factors(training)} factors"
        if explicit:
            raise InputError(f"--models {contestant.name}: {cause}. Give a smaller size.") from None
        log.warning("%s is left out: %s.", contestant.name, cause)
        return False
    return True


def _score(contestant: Contestant, split: validation.Split, job: Job) -> _Score:
    name, model = contestant.name, contestant.model
    training, started = split.training.sized(contestant.size), time.perf_counter()
    tried: dict[int, float] = {}
    if contestant.validated:
        log.info("%s: choosing its size.", name)
        chosen, tried = validation.choose_size(model, training, job.pool)
        training = training.sized(chosen)
    predictor = model.predictor(training, job.pool)
    made = validation.squared_errors(split.new, predictor.predict(split.new))
    errors = validation.normalised(made, np.square(split.new).sum(axis=1))
    seconds, mean = time.perf_counter() - started, validation.geometric_mean(errors)
    log.info("%s: error %.4f, in %.1f s.", name, mean, seconds)
    figures = (*np.nanquantile(errors, [0.25, 0.5, 0.75]), mean, seconds)
    row = dict(zip(_FIGURES, figures, strict=True)) | {
        "model": name,
        "size": predictor.report[model.size] if model.size else None,
        "fit": json.dumps(predictor.report),
    }
    sizes = [
        {"model": name, "size": size, "error": error, "chosen": size == training.size}
        for size, error in tried.items()
    ]
    return _Score(row, errors, sizes)


def _write(scores: list[_Score], ids: np.ndarray, record: stored.Record, job: Job) -> list[Path]:
    """The files, in the order to publish them: the last marks a finished run."""
    folder, rows = job.space.scratch, [score.row for score in scores]
    columns = [
        np.repeat([row["model"] for row in rows], len(ids)),
        np.tile(ids, len(rows)),
        pa.array(np.concatenate([score.errors for score in scores]), from_pandas=True),
    ]
    tables = {
        ERRORS: pa.table(columns, schema=_ERRORS),
        SIZES: pa.Table.from_pylist([row for score in scores for row in score.tried], _SIZES),
        MODELS: pa.Table.from_pylist(rows, _MODELS),
    }
    for name, table in tables.items():
        stored.write_table(folder / name, table, Path(name).stem, record)
    draw_ranking(rows, len(ids), len(record["held_out_samples"]), folder / PLOT)
    return [folder / name for name in (PLOT, *tables)]
