"""Fit one model on the training samples, and score it on the held-out ones."""

import json
import time
from dataclasses import dataclass

import numpy as np

from plainqtl.evaluation.records import ModelScore, SizeTried
from plainqtl.models import validation
from plainqtl.models.contestants import Contestant
from plainqtl.models.protocol import Predictor
from plainqtl.runtime.log import log
from plainqtl.runtime.pool import Pool


@dataclass(frozen=True)
class Outcome:
    score: ModelScore
    errors: np.ndarray  # [genes]
    tried: list[SizeTried]


def gene_errors(predictor: Predictor, split: validation.Split) -> np.ndarray:
    made = validation.squared_errors(split.new, predictor.predict(split.new))
    return validation.normalised(made, np.square(split.new).sum(axis=1))


def try_contestant(contestant: Contestant, split: validation.Split, pool: Pool) -> Outcome:
    name, model = contestant.name, contestant.model
    training = split.training.sized(contestant.size)
    started = time.perf_counter()
    tried: dict[int, float] = {}
    if contestant.validated:
        log.info("%s: choosing its size.", name)
        chosen, tried = validation.choose_size(model, training, pool)
        training = training.sized(chosen)
    predictor = model.predictor(training, pool)
    errors = gene_errors(predictor, split)
    seconds = time.perf_counter() - started
    mean = validation.geometric_mean(errors)
    log.info("%s: error %.4f, in %.1f s.", name, mean, seconds)
    q1, median, q3 = np.nanquantile(errors, [0.25, 0.5, 0.75])
    size = predictor.report[model.size] if model.size else None
    score = ModelScore(name, q1, median, q3, mean, seconds, size, json.dumps(predictor.report))
    sizes = [SizeTried(name, own, error, own == training.size) for own, error in tried.items()]
    return Outcome(score, errors, sizes)
