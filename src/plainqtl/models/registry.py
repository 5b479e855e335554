"""The models that `--model` and `evaluate` offer. `protocol` says what their modules hold.

`--help` lists these names, so a model's module is imported only when it is used.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    from plainqtl.models.protocol import Confounders, Predictor, Training
    from plainqtl.runtime.pool import Pool


@dataclass(frozen=True)
class Model:
    module: str | None
    fixed: bool = False  # whether all genes share one projection: the test is ordinary regression
    size: Literal["clusters", "factors"] | None = None  # the option that sets its size
    variant: str | None = None  # a third argument to the module's `learn` or `predictor`
    regularised: bool = True  # else it needs far more genes than samples

    @property
    def _code(self) -> ModuleType:
        return import_module(f"{__package__}.{self.module}")

    @property
    def _variant(self) -> list[str]:
        return [self.variant] if self.variant else []

    def learn(self, training: Training, pool: Pool) -> Confounders:
        from plainqtl.models.protocol import Confounders

        if self.module is None:
            return Confounders()
        return self._code.learn(training, pool, *self._variant)

    def predictor(self, training: Training, pool: Pool) -> Predictor:
        from plainqtl.models.conditional import predict_from_covariance
        from plainqtl.models.protocol import Predictor

        if hasattr(self._code, "predictor"):
            return self._code.predictor(training, pool, *self._variant)
        learned = self.learn(training, pool)
        assert learned.covariance is not None
        predict = partial(predict_from_covariance, training.rows, learned.covariance, pool)
        return Predictor(predict, learned.report)

    def sizes(self, training: Training) -> list[int]:
        return self._code.sizes(training)


MODELS = {
    "none": Model(None, fixed=True),
    "pca": Model("pca", fixed=True, size="factors"),
    "peer": Model("peer", fixed=True, size="factors"),
    "linear": Model("linear", regularised=False),
    "shrinkage": Model("shrinkage"),
    "gene-shrinkage": Model("gene_shrinkage"),
    "gene-shrinkage-free": Model("free_shrinkage"),
    "matrix-t": Model("matrix_t"),
    "mixture": Model("mixture", size="clusters"),
    "cmk": Model("cmk", size="clusters"),
}
# All of the above predict, `pca` under the name of its predictive form. The rest only predict.
PREDICTORS = {
    ("svd" if n == "pca" else n): model for n, model in MODELS.items() if model.module
} | {
    "peer-covariance": Model("peer", fixed=True, size="factors", variant="covariance"),
    "peer-precisions": Model("peer", fixed=True, size="factors", variant="precisions"),
    "peer-both": Model("peer", fixed=True, size="factors", variant="both"),
    "gene-shrinkage-scaled": Model("free_shrinkage", variant="scaled"),
}
