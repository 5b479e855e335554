"""Each gene's own mean: the error that the other methods have to beat."""

from collections.abc import Iterator, Sequence

import numpy as np

from plainqtl.imputation.panel import Panel
from plainqtl.runtime.pool import Pool


def is_quick(panel: Panel) -> bool:
    return True


def ladder(panel: Panel) -> Sequence[float]:
    return [0]


def fills(
    panel: Panel, genes: np.ndarray, tunings: Sequence[float], pool: Pool
) -> Iterator[np.ndarray]:
    for _ in tunings:
        yield panel.values[genes]
