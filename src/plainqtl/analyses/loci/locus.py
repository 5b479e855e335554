"""One gene's window in memory: the run's pairs, with the genotypes and precision behind them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa

from plainqtl.analyses.cis.records import Call, GeneResult
from plainqtl.analyses.loci.in_parts import in_parts
from plainqtl.analyses.loci.shared_noise import with_shared_noise, with_shared_noise_by_variants
from plainqtl.scan.targets import Target
from plainqtl.stats.shapes import many_samples


@dataclass(frozen=True)
class Locus:
    gene: GeneResult  # a tested one
    pairs: pa.Table
    dosages: np.ndarray  # [pairs, samples], of ALT, with the mean where a call is missing
    target: Target
    slope_unit: float  # see `Fit.slope_unit`

    @property
    def call(self) -> Call:
        assert self.gene.call is not None
        return self.gene.call

    @cached_property
    def whitened(self) -> np.ndarray:
        return in_parts(self.target.whiten, self.dosages)

    @property
    def z(self) -> np.ndarray:
        return self.pairs["slope"].to_numpy().astype(float) / self.pairs["slope_se"].to_numpy()

    def statistics(self) -> tuple[np.ndarray, np.ndarray]:
        """Slopes and their errors, worked out afresh from the genotypes."""
        target, unit = self.target, self.slope_unit
        squares = np.einsum("ij,ij->i", self.whitened, self.whitened)
        products = self.whitened @ target.whiten(target.residual[None])[0]
        left = np.maximum(target.total - products**2 / squares, 0)
        errors = np.sqrt(target.kappa * left / (self.call.test.dof * squares))
        return unit * products / squares, unit * errors

    def ld_factor(self, kept: np.ndarray) -> np.ndarray:
        """Rows whose dot products are the LD of the `kept` variants' statistics.

        Without relatives, that is x′Λz / √(x′Λx · z′Λz).
        """
        rows = self.whitened
        if self.target.excess:
            y = self.target.whiten(self.target.residual[None])[0]
            lead = rows[np.abs(self.z).argmax()]
            slope = (lead @ y) / (lead @ lead)
            if many_samples(len(self.target.residual)):
                rest = self.target.residual - slope * self.dosages[np.abs(self.z).argmax()]
                rows = with_shared_noise_by_variants(self.dosages, rows, rest, self.target)
            else:
                rows = with_shared_noise(rows, y - slope * lead, self.target)
        rows = rows[kept]
        rows /= np.sqrt(np.einsum("ij,ij->i", rows, rows))[:, None]
        return rows

    def r2_with(self, index: int) -> np.ndarray:
        """The ordinary squared correlation of each variant's dosages with one's."""
        centred = self.dosages - self.dosages.mean(axis=1, keepdims=True, dtype=float)
        squares = np.einsum("ij,ij->i", centred, centred)
        return np.minimum((centred @ centred[index]) ** 2 / (squares * squares[index]), 1)

    def adjusted_expression(self, index: int) -> np.ndarray:
        """A variant's effect, plus what neither it, the covariates nor the model explain.

        That rest is Λ(y − bx), scaled by n / tr Λ. It is orthogonal to x, so an ordinary
        regression of the result on the dosage gives the run's slope b.
        """
        target, unit = self.target, self.slope_unit
        x = self.dosages[index].astype(float)
        effect = self.pairs["slope"][index].as_py() * (x - x.mean())
        rest = target.times((unit * target.residual - effect)[None])[0]
        return effect + rest * target.dimensions / target.trace

    def adjusted_interaction(self, index: int, variable: np.ndarray) -> np.ndarray:
        """The same for a variant's effect and its interaction, but not the variable's own."""
        target, y = self.target, self.slope_unit * self.target.residual
        x = self.dosages[index].astype(float)
        x -= x.mean()
        z = (variable - variable.mean()) / variable.std()
        terms = np.array([x, x * z, z])
        slopes = np.linalg.lstsq(target.whiten(terms).T, target.whiten(y[None])[0], rcond=1e-6)[0]
        rest = target.times((y - slopes @ terms)[None])[0]
        return slopes[:2] @ terms[:2] + rest * target.dimensions / target.trace
