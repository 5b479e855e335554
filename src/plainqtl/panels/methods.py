"""The ways of choosing a panel and of imputing from it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from plainqtl.panels import averaging, gaussian, ridge, sparse
from plainqtl.panels.training import Imputer, Rules, Training

Delta = float | None


@dataclass(frozen=True)
class Method:
    """Cross-validation chooses among the `deltas`. A method without such a setting has one None."""

    deltas: Sequence[Delta]
    rank: Callable[[Training, Rules, Sequence[Delta]], Sequence[np.ndarray]]  # for each δ
    imputer: Callable[[Training, np.ndarray, Delta], Imputer]


def _self_tuning(
    rank: Callable[[Training, Rules], np.ndarray],
    imputer: Callable[[Training, np.ndarray], Imputer],
) -> Method:
    return Method(
        deltas=[None],
        rank=lambda training, rules, _: [rank(training, rules)],
        imputer=lambda training, panel, _: imputer(training, panel),
    )


def _gaussian_rankings(
    training: Training, rules: Rules, deltas: Sequence[Delta]
) -> list[np.ndarray]:
    return list(gaussian.rank(training, rules, np.array(deltas)))


def _gaussian_imputer(training: Training, panel: np.ndarray, delta: Delta) -> Imputer:
    assert delta is not None
    return gaussian.imputer(training, panel, delta)


METHODS = {
    "rge": Method(gaussian.DELTAS.tolist(), _gaussian_rankings, _gaussian_imputer),
    "sr": _self_tuning(sparse.rank, ridge.imputer),
    "lwa": _self_tuning(averaging.rank, averaging.imputer),
}
