"""The models that `--model` offers."""

from dataclasses import dataclass
from importlib import import_module
from typing import Literal

from plainqtl.models.protocol import Confounders, Training
from plainqtl.runtime.pool import Pool


@dataclass(frozen=True)
class Model:
    module: str | None
    fixed: bool  # whether all genes share one projection, so that the test is ordinary regression
    size: Literal["clusters", "factors"] | None = None  # the option that sets its size

    def learn(self, training: Training, pool: Pool) -> Confounders:
        if self.module is None:
            return Confounders()
        return import_module(f"{__package__}.{self.module}").learn(training, pool)


MODELS = {
    "none": Model(None, fixed=True),
    "pca": Model("pca", fixed=True, size="factors"),
    "cmk": Model("cmk", fixed=False, size="clusters"),
}
