"""The two ways in which ancestry makes false trans-eQTLs.

Genes and variants may differ in their *means* between populations. Covariates or a model of hidden
factors deal with that, and `check_means` warns where they have not.

They may also differ in their *variances*. A gene that varies most in one population then meets
the variants that vary only there, and x′u is h times as variable as the test assumes:

    h = N Σ w_i u_i² / u′u        w_i = x_i² / x′x

Most of h is chance, which the shuffles of `null.py` allow for. `Unevenness` takes the rest: the
part along the few axes on which the w of many variants differ together.
"""

import numpy as np

from plainqtl.analyses.samples.stratification import inflation_of
from plainqtl.analyses.trans.probes import Probes
from plainqtl.fitting.fit import Fit
from plainqtl.runtime.log import log
from plainqtl.stats.plain_t import inverse_tail
from plainqtl.stats.projection import project

_MOST_GENES = 2000
_AXES = 4
_PER_AXIS = 20  # samples and probes, at least
_LEAST_RATIO = 0.05
_LEAST_P = 1e-300
_LARGEST_LOG = 600.0


def check_means(probes: Probes, fit: Fit) -> None:
    """For a fixed model, as the run's sample checks do. Every chunk judges by the same genes."""
    chromosomes, dosages = probes.taken()
    usable = np.flatnonzero(fit.genes.usable)
    genes = usable[:: 1 + len(usable) // _MOST_GENES]
    elsewhere = chromosomes[:, None] != fit.genes.chromosome_codes[genes]
    inflation = inflation_of(dosages, fit.residuals[genes], elsewhere, fit.basis, fit.kinship)
    if inflation is None or not inflation.is_too_high:
        return
    remedy = "--genotype-pcs 5"
    if fit.settings.genotype_pcs:
        remedy = f"more than {fit.settings.genotype_pcs} --genotype-pcs"
    log.warning(
        "Genes are associated with variants all over the genome: their mean χ² is "
        f"{inflation.mean:.2f}, not 1. If the cause is ancestry, many trans-eGenes are FALSE: give "
        f"{remedy}. In an experimental cross, real trans effects do this too."
    )


class Unevenness:
    """The axes come from probes of all the variants `read`, and h from those of the `tested`."""

    def __init__(self, read: Probes, tested: Probes, basis: np.ndarray) -> None:
        everywhere = project(read.taken()[1], basis)
        count = min(_AXES, min(everywhere.shape) // _PER_AXIS)
        lengths = np.linalg.norm(everywhere, axis=1, keepdims=True)
        components = _leading_axes(everywhere / lengths, count)
        self._axes = _leading_axes(_shares(project(everywhere, components)), count)
        self._chromosomes, dosages = tested.taken()
        self._loadings = _shares(project(project(dosages, basis), components)) @ self._axes.T

    def raised(self, p: np.ndarray, adjusted: np.ndarray, chromosome: int) -> np.ndarray:
        """The chance that a tested variant does as well as p, for genes of one chromosome."""
        loadings = self._loadings[self._chromosomes != chromosome]
        if not loadings.size:
            return p
        squares = np.square(adjusted, dtype=float)
        squares /= squares.mean(axis=1, keepdims=True)
        along = squares @ self._axes.T
        beyond_chance = np.maximum(np.square(along) - squares.var(axis=1, keepdims=True), 0)
        ratios = np.maximum(1 + np.sign(along) * np.sqrt(beyond_chance) @ loadings.T, _LEAST_RATIO)
        dof = adjusted.shape[1] - 2
        t2 = inverse_tail(np.maximum(p, _LEAST_P), dof)[:, None]
        # The tail of T² falls as (1 + T²)^(−ν/2) / T, and h puts T²/h in the place of T².
        logs = dof / 2 * (np.log1p(t2) - np.log1p(t2 / ratios)) + np.log(ratios) / 2
        factors = np.exp(np.minimum(logs, _LARGEST_LOG)).mean(axis=1)
        return np.minimum(p * np.maximum(factors, 1), 1)


def _shares(rows: np.ndarray) -> np.ndarray:
    """w, less its mean."""
    squares = np.square(rows)
    return squares / squares.sum(axis=1, keepdims=True) - 1 / rows.shape[1]


def _leading_axes(rows: np.ndarray, count: int) -> np.ndarray:
    """Orthonormal rows, from whichever Gram matrix is the smaller."""
    if not count:
        return rows[:0]
    if len(rows) >= rows.shape[1]:
        return np.linalg.eigh(rows.T @ rows)[1].T[-count:]
    return np.linalg.qr(rows.T @ np.linalg.eigh(rows @ rows.T)[1][:, -count:])[0].T
