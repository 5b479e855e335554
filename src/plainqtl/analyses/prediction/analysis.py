"""A predictor of each eGene's expression from the variants of its window."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import pandas as pd

from plainqtl.analyses.gene_charts import GENE_COLUMNS, statistics
from plainqtl.analyses.loci.choice import choice_settings, chosen_genes
from plainqtl.analyses.loci.signals import SignalModel, signal_settings
from plainqtl.analyses.loci.windows import GeneWindow, each_window
from plainqtl.analyses.prediction import predictdb
from plainqtl.analyses.prediction.folds import HeldOut, split_samples
from plainqtl.analyses.prediction.predictor import Trained, train
from plainqtl.analyses.prediction.records import COVARIANCES, PREDICTORS, WEIGHTS, Predictor
from plainqtl.analyses.prediction.settings import PredictionSettings
from plainqtl.analyses.protocol import Findings, Followed, FollowUp, Further, ReportPart, Revisit
from plainqtl.charts.chart import Chart, count_axis, histogram, linear_axis
from plainqtl.charts.listing import WHOLE, Column, listing
from plainqtl.scan.targets import Target
from plainqtl.settings import Options
from plainqtl.store.results import Results
from plainqtl.store.rows import to_table

_COLUMNS = (*GENE_COLUMNS, *statistics("cv_r2", "cv_pval"), Column("n_variants", "Variants", WHOLE))
_BINS = 25


def _settings(run: Results, options: Options) -> dict[str, Any]:
    own = options.record(PredictionSettings)
    return choice_settings(run, options) | signal_settings(options) | own


def find(job: Revisit) -> Iterator[Predictor | Further]:
    asked = job.options[PredictionSettings]
    model = SignalModel(job.run, job.options)
    folds = split_samples(job.run.header, asked.folds)

    def prepare(_: str, targets: Sequence[Target]) -> Callable[[GeneWindow], Trained]:
        return partial(train, model, asked.max_variants, HeldOut(folds, targets, job.pool.threads))

    for trained in each_window(job, prepare):
        yield trained.predictor
        yield Further(WEIGHTS, to_table(trained.weights, WEIGHTS.row))
        yield Further(COVARIANCES, to_table([trained.covariances], COVARIANCES.row))


def conclude(followed: Followed) -> Findings:
    genes = followed.table.to_pandas(use_threads=False)
    weights = followed.further(WEIGHTS).to_pandas(use_threads=False)
    folder = followed.folder
    followed.run.warn_if_alleles_may_be_swapped()
    predictdb.write_database(
        folder / predictdb.DATABASE, genes, weights, followed.settings["build"]
    )
    covariances = followed.further(COVARIANCES)
    predictdb.write_covariances(folder / predictdb.COVARIANCE_FILE, covariances, weights)

    modelled = genes[genes.n_variants > 0]
    validated = modelled.cv_r2.dropna()
    values = {
        "genes": len(genes),
        "modelled": len(modelled),
        "median_r2": validated.median() if len(validated) else None,
        "charts": [_chart(validated)] if len(validated) else [],
        "predictors": listing(
            "predictors", modelled.sort_values("cv_r2", ascending=False), _COLUMNS
        ),
    }
    headline = f"{len(modelled):,} of {len(genes):,} genes have a predictor."
    return Findings(headline, ReportPart(__package__, values))


def _chart(r2: pd.Series) -> Chart:
    axis = linear_axis("Cross-validated r²", 0, r2.max())
    bars = histogram(r2.to_numpy(), axis, _BINS)
    caption = "The share of expression, beyond covariates and confounders, that is predicted."
    return Chart(
        "Accuracy in held-out people", caption, axis, count_axis("Genes", bars.y.max()), [bars]
    )


ANALYSIS = FollowUp(
    command="predict-weights",
    title="Predictors of expression",
    kind=PREDICTORS,
    further=(WEIGHTS, COVARIANCES),
    extras=predictdb.SIGNATURES,
    page="weights.html",
    settings=_settings,
    choose_genes=chosen_genes,
    find=find,
    conclude=conclude,
    rows_are="predictors",
)
