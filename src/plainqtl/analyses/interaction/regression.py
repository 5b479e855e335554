"""One gene's regressions y ~ x + z + w, where w = x∘z, for each variant x of its window.

z is put among the covariates first: Λ ← Λ − ee′, with e = Λz / √(z′Λz). What is left is a
regression on two terms, y ~ a·x + d·w, which is solved in closed form for all variants at once.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from plainqtl.analyses.interaction.inflation import Inflation
from plainqtl.analyses.interaction.null import MainEffectFit
from plainqtl.analyses.interaction.sums import WindowSums
from plainqtl.analyses.interaction.variable import GivenVariable, Variable
from plainqtl.scan.window import WindowVariants

TIE = 1e-6  # wider than the cis test's, as the forms are never worked out again in float64
_ROUNDING = 1e-6  # of y′Λy: the float32 forms cannot tell a smaller remainder from none


class Term(NamedTuple):
    """For each tested variant, in units of the gene's standard deviation."""

    effect: np.ndarray
    variance: np.ndarray


class Regressions:
    """`sums` has an entry for each stretch of the window, and some variant must be tested.

    Only the variants `tested` get the interaction, but any variant may carry the main effect.
    """

    def __init__(
        self,
        gene: GivenVariable,
        variable: Variable,
        inflation: Inflation,
        window: WindowVariants,
        sums: Sequence[WindowSums],
    ) -> None:
        self._gene = gene
        self._variable = variable
        self._window = window
        self.kappas = inflation.kappas(gene.target, gene.e[None][: int(variable.is_new)])

        numbers = window.split(np.arange(len(window)))
        self.tested = np.concatenate(
            [
                own[part.of_w.share.variants]
                for own, part in zip(numbers, sums, strict=True)
                if part.of_w
            ]
        )
        self.parts = [part.of_w for part in sums if part.of_w]
        of_x = np.hstack([part.of_x for part in sums])
        self._every_xu, _, self._every_xx = of_x
        self._xu, self._xe = of_x[:2].take(self.tested, axis=1)
        self._wu, self._we = np.hstack([part.sums for part in self.parts])
        self._xx, self._xw, self._ww = np.hstack([part.forms for part in self.parts])
        self._determinant = self._xx * self._ww - self._xw**2

    def terms(self) -> dict[str, Term]:
        """Of ALT and of the file's values, though x counts the minor allele and z is standard."""
        gene, variable = self._gene, self._variable
        a = (self._ww * self._xu - self._xw * self._wu) / self._determinant
        d = (self._xx * self._wu - self._xw * self._xu) / self._determinant
        left = np.maximum(gene.total - a * self._xu - d * self._wu, _ROUNDING * gene.total)
        noise = left / variable.dof
        sign = self._window.signs[self.tested]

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
        return MainEffectFit(
            main=x,
            explained=float(fitted @ target.residual) / gene.total,
            effect=fitted / norm,
            rest=(gene.adjusted - fitted) / norm,
            variances=target.diagonal - gene.e**2 - weighted**2 / self._every_xx[best],
        )
