"""A gene's weights, which are SuSiE's posterior means, and how well they predict other people."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from plainqtl.analyses.loci.signals import SignalModel, regression
from plainqtl.analyses.loci.windows import GeneWindow
from plainqtl.analyses.prediction.folds import HeldOut
from plainqtl.analyses.prediction.records import Covariances, Predictor, Weight
from plainqtl.scan.association import COLLINEAR
from plainqtl.stats import susie

_KEPT_SHARE = 0.999  # of the sum of the weights' sizes
_PRICE = 0.01  # an effect too faint for fine-mapping still predicts better than none


@dataclass(frozen=True)
class Trained:
    predictor: Predictor
    weights: list[Weight]
    covariances: Covariances


def train(model: SignalModel, most: int, held_out: HeldOut, window: GeneWindow) -> Trained:
    prior = model.prior(window)

    def weights_from(data: susie.Regression, prior: np.ndarray) -> np.ndarray:
        effects = susie.fit(data, prior, model.most_signals, _PRICE)
        return _pruned(effects.means, data, most)

    expected, found = [], []
    for known in held_out.of(window.target):
        data, is_told = _without(window, known)
        predicted = window.variants.combination(
            weights_from(data, prior * is_told / (prior @ is_told or 1))
        )
        expected.append(known @ predicted)
        found.append(known @ window.target.residual)
    r2, pvalue = (
        _accuracy(np.concatenate(expected), np.concatenate(found)) if found else (None, None)
    )

    of_alt = window.slope_unit * window.variants.signs * weights_from(regression(window), prior)
    kept = np.flatnonzero(of_alt)
    covariances = np.atleast_2d(np.cov(window.alt_dosages(kept))) if len(kept) else np.empty((0, 0))
    return Trained(
        Predictor(
            phenotype_id=window.id,
            cv_r2=r2,
            cv_pval=pvalue,
            n_variants=len(kept),
            gene_name=window.name,
        ),
        [Weight(window.id, window.variant(index), of_alt[index]) for index in kept.tolist()],
        Covariances(window.id, covariances[np.triu_indices(len(kept))].astype(np.float32)),
    )


def _without(window: GeneWindow, known: np.ndarray) -> tuple[susie.Regression, np.ndarray]:
    """The sums under Λ − K′K, and which variants still vary there."""
    target, variants = window.target, window.variants
    along = variants.linear(known)
    known = known.astype(float)
    own = known @ target.residual
    forms = window.sums.forms - np.einsum("ij,ij->i", along, along)
    is_told = forms > COLLINEAR * window.sums.forms
    kappa = target.kappa_given(known, target.excess, target.excess_trace)

    def gram_times(effects: np.ndarray) -> np.ndarray:
        x = variants.combination(effects)
        return variants.products(target.times(x[None])[0] - (known @ x) @ known)

    data = susie.Regression(
        products=variants.products(target.adjusted - own @ known),
        forms=np.where(is_told, forms, window.sums.forms),
        total=target.total - float(own @ own),
        samples=(target.dimensions - len(known)) / kappa,
        gram_times=gram_times,
    )
    return data, is_told


def _pruned(means: np.ndarray, data: susie.Regression, most: int) -> np.ndarray:
    """The largest weights, scaled to stand in for all of them."""
    sizes = np.abs(means) * np.sqrt(data.forms)
    if not sizes.any():
        return means
    order = np.argsort(-sizes, kind="stable")
    enough = 1 + int(np.searchsorted(np.cumsum(sizes[order]), _KEPT_SHARE * sizes.sum()))
    kept = np.zeros(len(means))
    kept[order[: min(enough, most)]] = means[order[: min(enough, most)]]
    weighted = data.gram_times(kept)
    return kept * (weighted @ means) / (weighted @ kept)


def _accuracy(expected: np.ndarray, found: np.ndarray) -> tuple[float, float]:
    """r², which is 0 if r is negative; and the one-sided p-value of r.

    Each fold helps to predict each other one, which can double the variance of r.
    """
    if not expected.any():
        return 0.0, 1.0
    r = float(expected @ found / math.sqrt((expected @ expected) * (found @ found)))
    dof = len(found) - 1
    t = r * math.sqrt(dof / max(1 - r * r, 1e-12) / 2)
    return max(r, 0) ** 2, float(special.stdtr(dof, -t))
