"""The interacting variable: from a file or the covariates, and laid beside a fit's covariates."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from plainqtl.errors import InputError, some
from plainqtl.fitting.design import Design
from plainqtl.runtime.log import log
from plainqtl.scan.targets import Target
from plainqtl.stats.projection import covariate_basis, is_constant
from plainqtl.tables.covariates import encode_covariates, read_covariate_file
from plainqtl.tables.samples import SampleNames
from plainqtl.tables.settings import CovariateSettings


def read_variable(path: Path, design: Design) -> tuple[str, np.ndarray]:
    """Its name, which for categories says which one is 1, and its values.

    `path` is a file, or else the name of a covariate.
    """
    name, values = _from_file(path, design) if path.exists() else _covariate(str(path), design)
    log.info("Interaction variable: %s.", name)
    return name, values


def _covariate(asked: str, design: Design) -> tuple[str, np.ndarray]:
    names = design.covariates.names
    rows = [row for row, name in enumerate(names) if asked in (name, name.partition("=")[0])]
    if not rows:
        known = f"They are {some(names, 10)}" if names else "There are none"
        raise InputError(f"--interaction {asked} is neither a file nor a covariate. {known}.")
    if len(rows) > 1:
        raise InputError(
            f"--interaction {asked} has more than two categories. Name one to set against the "
            f"others: {some(names[row] for row in rows)}."
        )
    return names[rows[0]], design.covariates.values[rows[0]]


def _from_file(path: Path, design: Design) -> tuple[str, np.ndarray]:
    samples, provenance = design.samples, design.provenance
    names = SampleNames(provenance.sample_map, dict(zip(design.sample_ids, samples, strict=True)))
    file = read_covariate_file(path, samples, names, provenance.covariate_ids, header_optional=True)
    _require_none_absent(path, sorted(set(samples).difference(file.samples)))
    variable = encode_covariates([file], samples, CovariateSettings())
    if len(variable.names) != 1:
        raise InputError(
            f"{path} must hold one variable, numeric or with two categories. It gives "
            f"{len(variable.names)}: {some(variable.names)}."
        )
    name, values = variable.names[0], variable.values[0]
    _require_none_absent(path, [samples[i] for i in np.flatnonzero(np.isnan(values))])
    if is_constant(values):
        raise InputError(f"{path}: {name} is the same in every sample.")
    return name, values


def _require_none_absent(path: Path, absent: list[str]) -> None:
    if absent:
        raise InputError(
            f"{path} has no value for {len(absent)} samples: {some(absent)}. "
            "Add them, or leave them out of the fit with --samples."
        )


class Variable:
    """`z` is the variable standardised, and `basis` spans it and the covariates."""

    def __init__(self, values: np.ndarray, covariates: np.ndarray) -> None:
        self.mean = values.mean()
        self.sd = values.std()
        self.z = (values - self.mean) / self.sd
        widened, independent = covariate_basis(np.vstack([covariates[1:], self.z]))
        self.is_new = bool(independent[-1])  # or else it is one of the covariates already
        self.covariate_rank = len(covariates)
        self.basis = np.vstack([covariates, widened[-1]]) if self.is_new else covariates
        self.dof = len(values) - len(self.basis) - 2
        self.lower = _lower_half(values)


@dataclass(frozen=True)
class GivenVariable:
    """A gene under Λ − ee′. If z is a covariate already, e is zero and `z_form` is NaN."""

    target: Target
    e: np.ndarray
    z_form: float  # z′Λz
    along_e: float  # e′y
    adjusted: np.ndarray  # u
    total: float  # y′u

    @classmethod
    def of(cls, target: Target, variable: Variable) -> "GivenVariable":
        e = np.zeros_like(variable.z)
        z_form = np.nan
        if variable.is_new:
            weighted = target.times(variable.z[None])[0]
            z_form = float(weighted @ variable.z)
            e = weighted / np.sqrt(z_form)
        along_e = float(e @ target.residual)
        adjusted = target.adjusted - along_e * e
        return cls(target, e, z_form, along_e, adjusted, target.total - along_e**2)


def _lower_half(values: np.ndarray) -> np.ndarray:
    """The split nearest the median that keeps equal values together."""
    levels, counts = np.unique(values, return_counts=True)
    imbalance = np.abs(np.cumsum(counts)[:-1] - len(values) / 2)
    return values <= levels[imbalance.argmin()]
