"""`evaluate`: rank co-expression models by blind prediction of held-out samples."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from plainqtl.errors import InputError
from plainqtl.evaluation import curves
from plainqtl.evaluation.contest import Outcome, try_contestant
from plainqtl.evaluation.held_out import Prepared, choose_held_out, prepare, whole_split
from plainqtl.evaluation.ranking import draw_ranking
from plainqtl.evaluation.records import CURVES, ERRORS, MODELS, SIZES, CurvePoint, GeneError
from plainqtl.evaluation.settings import EvaluationSettings
from plainqtl.fitting import memory
from plainqtl.fitting.cohort import Cohort, read_cohort
from plainqtl.models import cmk, pca
from plainqtl.models.contestants import Contestant, parse_contestants
from plainqtl.models.protocol import Training
from plainqtl.models.validation import Split
from plainqtl.options import EVALUATE_OPTIONS
from plainqtl.pipeline.job import Job, start
from plainqtl.pipeline.single_file import is_our_image
from plainqtl.public import public
from plainqtl.runtime.allotment import require_memory
from plainqtl.runtime.digest import digest
from plainqtl.runtime.log import log
from plainqtl.settings import (
    Options,
    PathLike,
    SeedSettings,
    TableLike,
    Tables,
    as_path,
    as_paths,
)
from plainqtl.store.parquet import write_rows
from plainqtl.store.record import FIT_STEP, Record, StoredSettings
from plainqtl.store.replacing import by_content, by_record, is_vacant
from plainqtl.store.signatures import starts_with
from plainqtl.version import __version__

PLOT, CURVES_PLOT = "models.png", "curves.png"


@public(EVALUATE_OPTIONS)
def evaluate(
    *, expression: TableLike, out: PathLike, covariates: Tables | None = None, **options: Any
) -> Path:
    """Write each model's errors, their summary and its plot to a folder, and return its path."""
    source, known = as_path(expression), as_paths(covariates)
    settings = Options(options, EVALUATE_OPTIONS)
    asked, seed = settings[EvaluationSettings], settings[SeedSettings].seed
    contestants = parse_contestants(asked.models)
    with start(settings, out, [source, *known], folder=True) as job:
        cohort = read_cohort(source, known, settings)
        data = cohort.expression
        held = choose_held_out(len(data.samples), asked.held_out, seed)
        _require_memory(contestants, len(data.values), int(np.sum(~held)))
        record = _record(cohort, held, contestants, settings)
        _claim(job, record)
        prepared = prepare(cohort, source, held, asked)
        split, ids = whole_split(prepared, source, seed)
        for_curves = prepared if asked.curves else None
        del cohort, data, prepared
        log.info("Predicting %d samples from %d, in %d genes.", held.sum(), np.sum(~held), len(ids))
        contestants = [c for c in contestants if _fits(c, split.training, bool(asked.models))]
        outcomes = [try_contestant(contestant, split, job.pool) for contestant in contestants]
        outcomes.sort(key=lambda outcome: outcome.score.geometric_mean)
        points = _curves(contestants, outcomes, split, for_curves, job) if for_curves else []
        record = replace(record, warnings=job.warnings)
        made = _write_curves(points, record, job) if points else []
        job.space.publish([*made, *_write(outcomes, ids, record, job)])
    best = outcomes[0].score.model
    log.info("%s predicts best. The ranking is in %s.", best, Path(out) / MODELS.file)
    return Path(out)


def _record(
    cohort: Cohort, held: np.ndarray, contestants: list[Contestant], options: Options
) -> Record:
    data = cohort.expression
    ids = list(data.genes.phenotype_id)
    identity = digest(__version__, data.samples, ids, data.values, cohort.covariates.values)
    settings = options.record(EvaluationSettings, SeedSettings)
    del settings["curves"]  # they add to a ranking, and change nothing in it
    settings["models"] = sorted(contestant.name for contestant in contestants)
    held_out = [data.samples[i] for i in np.flatnonzero(held)]
    steps = StoredSettings({FIT_STEP: settings})
    return Record(identity, steps, details={"held_out_samples": held_out})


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


def _claim(job: Job, record: Record) -> None:
    folder = job.space.out
    for kind in (MODELS, ERRORS, SIZES):
        job.space.claim(by_record(folder / kind.file, kind.name, record))
    _claim_plot(job, folder / PLOT, folder / MODELS.file)
    old_curves = by_record(folder / CURVES.file, CURVES.name, record)
    if job.options[EvaluationSettings].curves or old_curves.difference:
        job.space.claim(old_curves)
        _claim_plot(job, folder / CURVES_PLOT, old_curves.path)


def _claim_plot(job: Job, path: Path, table: Path) -> None:
    """A plot has no record, and is of whichever run the table beside it is."""
    has_tables = not is_vacant(table)
    plot = by_content(path, starts_with(b"\x89PNG") if has_tables else is_our_image)
    job.space.claim(replace(plot, difference=None) if has_tables else plot)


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


def _curves(
    contestants: list[Contestant],
    outcomes: list[Outcome],
    split: Split,
    prepared: Prepared,
    job: Job,
) -> list[CurvePoint]:
    samples = int(np.sum(~prepared.held))
    return [
        *curves.by_size(contestants, split, job.pool),
        *curves.by_samples(contestants, prepared, job.options[SeedSettings].seed, job.pool),
        *(curves.point_of(outcome, samples) for outcome in outcomes),
    ]


def _write_curves(points: list[CurvePoint], record: Record, job: Job) -> list[Path]:
    folder = job.space.scratch
    write_rows(folder / CURVES.file, points, CURVES, record)
    curves.draw_curves(points, folder / CURVES_PLOT)
    return [folder / CURVES_PLOT, folder / CURVES.file]


def _write(outcomes: list[Outcome], ids: np.ndarray, record: Record, job: Job) -> list[Path]:
    """The files, in the order to publish them: the last marks a finished run."""
    folder = job.space.scratch
    scores = [outcome.score for outcome in outcomes]
    errors = [
        GeneError(outcome.score.model, gene, error)
        for outcome in outcomes
        for gene, error in zip(ids, outcome.errors, strict=True)
    ]
    sizes = [size for outcome in outcomes for size in outcome.tried]
    write_rows(folder / ERRORS.file, errors, ERRORS, record)
    write_rows(folder / SIZES.file, sizes, SIZES, record)
    write_rows(folder / MODELS.file, scores, MODELS, record)
    draw_ranking(scores, len(ids), len(record.details["held_out_samples"]), folder / PLOT)
    return [folder / name for name in (PLOT, ERRORS.file, SIZES.file, MODELS.file)]
