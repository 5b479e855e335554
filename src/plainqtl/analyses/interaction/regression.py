"""One gene's regressions y ~ x + z + w, where w = x∘z, for each variant x of its window.

z is put among the covariates first: Λ ← Λ − ee′, with e = Λz / √(z′Λz). What is left is a
regression on two terms, y ~ a·x + d·w, which is solved in closed form for all variants at once.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from plainqtl.analyses.interaction.inflation import Inflation
from plainqtl.analyses.interaction.null import FLOOR, MainEffectFit, pair_products
from plainqtl.analyses.interaction.variable import Variable
from plainqtl.scan.targets import Target
from plainqtl.scan.window import WindowVariants

TIE = 1e-6  # wider than the cis test's, as the forms are never worked out again in float64
_ROUNDING = 1e-6  # of y′Λy: the float32 forms cannot tell a smaller remainder from none


class Term(NamedTuple):
    """For each tested variant, in units of the gene's standard deviation."""

    effect: np.ndarray
    variance: np.ndarray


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


class Regressions:
    """`shared_forms` is x′Λx, x′Λw and w′Λw of every variant, under the target's shared precision.

    Only the variants `tested` get the interaction, but any variant may carry the main effect.
    """

    def __init__(
        self,
        gene: GivenVariable,
        variable: Variable,
        inflation: Inflation,
        window: WindowVariants,
        shared_forms: np.ndarray,
        tested: np.ndarray,
    ) -> None:
        self._gene = gene
        self._variable = variable
        self._window = window
        self._tested = tested
        self.kappas = inflation.kappas(gene.target, gene.e[None][: int(variable.is_new)])

        vectors = np.vstack([gene.adjusted, gene.e, gene.target.extras])
        products = window.linear(np.vstack([vectors, vectors * variable.z]))
        of_x, of_w = np.split(products, 2, axis=1)
        along_extras = pair_products(of_x[:, 2:], of_w[:, 2:])
        along_e = pair_products(of_x[:, 1:2], of_w[:, 1:2])
        forms = shared_forms + (along_extras - along_e)
        self._every_xu = of_x[:, 0]
        self._every_xx = forms[0]

        self._xu, self._xe = of_x[tested, :2].T
        self._wu, self._we = of_w[tested, :2].T
        self._xx, self._xw, self._ww = forms[:, tested]
        self._determinant = self._xx * self._ww - self._xw**2

    def terms(self) -> dict[str, Term]:
        """Of ALT and of the file's values, though x counts the minor allele and z is standard."""
        gene, variable = self._gene, self._variable
        a = (self._ww * self._xu - self._xw * self._wu) / self._determinant
        d = (self._xx * self._wu - self._xw * self._xu) / self._determinant
        left = np.maximum(gene.total - a * self._xu - d * self._wu, _ROUNDING * gene.total)
        noise = left / variable.dof
        sign = self._window.signs[self._tested]

        # The genotype's effect is the one where the variable is 0, not where it is average.
        shift = variable.mean / variable.sd
        genotype = Term(sign * (a - shift * d), noise * self._spread(1, -shift))

        # The variable's effect is the one in REF homozygotes, where x is 1 − sign.
        z_norm = np.sqrt(gene.z_form)
        on_a = -self._xe / z_norm
        on_d = (1 - sign) - self._we / z_norm
        effect = gene.along_e / z_norm + on_a * a + on_d * d
        variance = noise * (self.kappas.variable / gene.z_form + self._spread(on_a, on_d))

        return {
            "g": genotype,
            "i": Term(effect / variable.sd, variance / variable.sd**2),
            "gi": Term(sign * d / variable.sd, noise * self._spread(0, 1) / variable.sd**2),
        }

    def _spread(self, on_a: np.ndarray | float, on_d: np.ndarray | float) -> np.ndarray:
        """The variance of on_a·a + on_d·d, for noise of variance 1.

        a is the slope on x alone, less a multiple of d, and those two are independent.
        """
        along_x = on_a**2 / self._xx
        beyond_x = (on_d * self._xx - on_a * self._xw) ** 2 / (self._xx * self._determinant)
        return self.kappas.genotype * along_x + self.kappas.interaction * beyond_x

    def without_interaction(self) -> MainEffectFit:
        """The gene fitted with only the main effect of the window's best variant."""
        gene, window, target = self._gene, self._window, self._gene.target
        floored = np.maximum(self._every_xx, _ROUNDING * self._every_xx.max())
        best = window.lead(self._every_xu**2 / floored, TIE)
        (x,) = window.dosages([best])
        weighted = target.times(x[None])[0] - (gene.e @ x) * gene.e  # Λx
        fitted = weighted * (self._every_xu[best] / self._every_xx[best])

        norm = np.sqrt(gene.total)
        products = window.linear(np.vstack([fitted, fitted * self._variable.z]))
        on_x, on_w = products[self._tested].T / norm
        offsets = np.full((2, len(window)), np.nan)
        offsets[0, self._tested] = on_x / np.sqrt(self._xx)
        beyond_x = self._xx * on_w - self._xw * on_x
        offsets[1, self._tested] = beyond_x / np.sqrt(self._xx * self._determinant)

        return MainEffectFit(
            main=x,
            offsets=offsets,
            rest=(gene.adjusted - fitted) / norm,
            variances=target.diagonal - gene.e**2 - weighted**2 / self._every_xx[best],
            weights=_diagonal_precision(target),
        )


def _diagonal_precision(target: Target) -> np.ndarray:
    """D_i = Λ_ii / H_ii, which is 1 for a fixed model."""
    leverage = np.square(target.shared.basis).sum(axis=0)
    usual = target.trace / target.dimensions
    return (target.diagonal + FLOOR * usual) / (1 - leverage + FLOOR)
