"""The genotype-by-variable term: y ~ x + z + x∘z under the gene's precision.

With z standardised and w = x∘z, every sum is a product of x with an operand scaled by z, so the
block's plan serves: w′u = x′(z∘u), w′Λw = ‖R diag(z) x‖², and x′Λw follows from diag(1 + z).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from plainqtl.analyses.cis.pair_scan import PairBatch, PairLabels, lead_rows
from plainqtl.analyses.interaction.null import FLOOR, NullGene, WildNull, pair_products
from plainqtl.analyses.interaction.settings import InteractionSettings
from plainqtl.products.operands import Vectors
from plainqtl.scan.association import COLLINEAR, Window, shared_forms
from plainqtl.scan.sweep import ScanBlock, Stretch
from plainqtl.scan.targets import Target
from plainqtl.stats.null_fit import fit_null
from plainqtl.stats.plain_t import many_tails, neg_log10_tail
from plainqtl.stats.projection import covariate_basis

_TIE = 1e-6
_ROUNDING = 1e-6  # of y′Λy: the float32 forms cannot tell a smaller remainder from none


class Variable:
    """The interacting variable, and what all genes share of its analysis."""

    def __init__(
        self, values: np.ndarray, basis: np.ndarray, settings: InteractionSettings, seed: int
    ) -> None:
        self.mean, self.sd, self.maf = values.mean(), values.std(), settings.interaction_maf
        self.z = (values - self.mean) / self.sd
        widened, independent = covariate_basis(np.vstack([basis[1:], self.z]))
        self.is_new = bool(independent[-1])  # or else it is one of the covariates already
        self.basis = np.vstack([basis, widened[-1]]) if self.is_new else basis
        self.dof = len(values) - len(self.basis) - 2
        self.lower = _lower_half(values)
        self.null = WildNull(self.z, self.basis, settings.interaction_null_samples, seed)


def _lower_half(values: np.ndarray) -> np.ndarray:
    """The split nearest the median that keeps equal values together."""
    levels, counts = np.unique(values, return_counts=True)
    return values <= levels[np.abs(np.cumsum(counts)[:-1] - len(values) / 2).argmin()]


@dataclass(frozen=True)
class _Notes:
    testable: np.ndarray  # [variants]
    forms: dict[int, np.ndarray]  # x′Λx, x′Λw and w′Λw under each window's R′R, z not yet removed


class InteractionScan:
    batch = 8

    def __init__(self, labels: PairLabels, targets: Sequence[Target], variable: Variable) -> None:
        self._labels, self._targets, self._variable = labels, targets, variable
        z, basis = variable.z, variable.basis
        self._vectors = Vectors(np.vstack([basis, basis * z, variable.lower, ~variable.lower]))
        roots = {target.root for target in targets if target.root is not None}
        self._roots = {root: (root, root.scaled(1 + z), root.scaled(z)) for root in roots}
        self._diagonals = {root: np.square(root.matrix(), dtype=float).sum(0) for root in roots}

    def on_block(self, block: ScanBlock) -> _Notes:
        variable, rank = self._variable, len(self._variable.basis)
        products = block.products.linear(self._vectors, block.everything)
        along_x, along_w, halves = np.split(products, [rank, 2 * rank], axis=1)
        raw = (np.square(block.variants.dosages, dtype=float) @ np.vander(variable.z, 3, True)).T
        plain = raw - pair_products(along_x, along_w)
        frequency = halves / (2 * np.array([variable.lower.sum(), (~variable.lower).sum()]))
        testable = (np.minimum(frequency, 1 - frequency) >= variable.maf - 1e-9).all(axis=1)
        testable &= plain[0] > COLLINEAR * block.unexplained
        testable &= plain[0] * plain[2] - plain[1] ** 2 > COLLINEAR * plain[0] * raw[2]

        known = rank - variable.is_new
        leaked = pair_products(along_x[:, :known], along_w[:, :known])
        forms = {window: (raw - leaked)[:, rows] for window, rows in block.rows.items()}
        roots = {w: self._roots[r] for w in block.rows if (r := self._targets[w].root) is not None}
        first, both, second = (
            shared_forms(block, {window: three[i] for window, three in roots.items()})
            for i in range(3)
        )
        for w in roots:
            cross = (both[w] - first[w] - second[w]) / 2
            excess = self._targets[w].leak * leaked[:, block.rows[w]]
            forms[w] = np.array([first[w], cross, second[w]]) - excess
        return _Notes(testable, forms)

    def on_windows(self, windows: dict[int, list[Stretch]]) -> PairBatch:
        tested, kept, columns, genes = {}, [], [], []
        for index, stretches in windows.items():
            rows = np.flatnonzero(
                np.concatenate([[], *(s.notes.testable[s.rows] for s in stretches)])
            )
            target = self._targets[index]
            if len(rows):
                window = Window(stretches, self._labels.tss[target.gene])
                if result := self._test(window, target, index, rows):
                    tested[target.gene] = window
                    kept.append(rows)
                    columns.append(result[0])
                    genes.append(result[1])
        if not tested:
            return PairBatch(None, [])
        statistics = {name: np.concatenate([c[name] for c in columns]) for name in columns[0]}
        nulled = {name: pa.array(values, from_pandas=True) for name, values in statistics.items()}
        pairs = pa.table(self._labels.columns(tested, kept) | nulled)
        leads = lead_rows(pairs, [len(rows) for rows in kept], [g.pop("lead") for g in genes])
        return PairBatch(pairs, [lead | gene for lead, gene in zip(leads, genes, strict=True)])

    def _test(
        self, window: Window, target: Target, index: int, rows: np.ndarray
    ) -> tuple[dict[str, np.ndarray], dict[str, Any]] | None:
        variable, z, dof = self._variable, self._variable.z, self._variable.dof
        # Put z among the covariates: Λ ← Λ − ee′.
        e, z_form = np.zeros_like(z), np.nan
        if variable.is_new:
            e = target.times(z[None])[0]
            z_form = float(e @ z)
            e = e / np.sqrt(z_form)
        z_effect = float(e @ target.residual)
        u, total = target.adjusted - z_effect * e, target.total - z_effect**2
        if total < 1e-9 * target.total:
            return None
        kappa = (dof + 2) * (u @ u) / (total * (target.trace - e @ e))
        vectors = np.vstack([u, e, target.extras])
        of_x, of_w = np.split(window.linear(np.vstack([vectors, vectors * z])), 2, axis=1)
        forms = np.concatenate([s.notes.forms[index] for s in window.stretches], axis=1)
        forms += pair_products(of_x[:, 2:], of_w[:, 2:]) - pair_products(of_x[:, 1:2], of_w[:, 1:2])
        main_r2 = of_x[:, 0] ** 2 / (np.maximum(forms[0], 1e-6 * forms[0].max()) * total)

        (xx, xw, ww), (xu, xe), (wu, we) = forms[:, rows], of_x[rows, :2].T, of_w[rows, :2].T
        determinant = xx * ww - xw**2
        a, d = (ww * xu - xw * wu) / determinant, (xx * wu - xw * xu) / determinant
        noise = kappa * np.maximum(total - a * xu - d * wu, _ROUNDING * total) / dof

        def variance(on_a: Any, on_d: Any) -> np.ndarray:
            return noise * (on_a**2 * ww - 2 * on_a * on_d * xw + on_d**2 * xx) / determinant

        # Back from the minor allele and the standardised variable to ALT and the file's values.
        sign, shift = window.signs[rows], variable.mean / variable.sd
        on_a, on_d = -xe / np.sqrt(z_form), (1 - sign) - we / np.sqrt(z_form)
        effect_of_z = z_effect / np.sqrt(z_form) + on_a * a + on_d * d
        terms = {
            "g": (sign * (a - shift * d), variance(1, -shift), 1.0),
            "i": (effect_of_z, noise / z_form + variance(on_a, on_d), 1 / variable.sd),
            "gi": (sign * d, variance(0, 1), 1 / variable.sd),
        }
        columns = {}
        for name, (effect, spread, scale) in terms.items():
            scale *= self._labels.sd[target.gene]
            t2 = effect**2 / spread / dof
            columns[f"b_{name}"] = (effect * scale).astype(np.float32)
            columns[f"b_{name}_se"] = (np.sqrt(spread) * scale).astype(np.float32)
            columns[f"pval_{name}"] = t2 if np.isnan(t2[0]) else many_tails(t2, dof)
        lead = int(np.searchsorted(rows, window.break_tie(rows[t2 >= t2.max() * (1 - _TIE)])))

        main = window.break_tie(np.flatnonzero(main_r2 >= main_r2.max() * (1 - _TIE)))
        x = window.dosages([main])
        weighted = target.times(x)[0] - (e @ x[0]) * e
        of_main = weighted * (of_x[main, 0] / forms[0, main])
        on_x, on_w = window.linear(np.vstack([of_main, of_main * z]))[rows].T / np.sqrt(total)
        offsets = np.full((2, len(window)), np.nan)
        offsets[:, rows] = on_x / np.sqrt(xx), (xx * on_w - xw * on_x) / np.sqrt(xx * determinant)
        diagonal, weights = self._diagonal(target)
        diagonal = diagonal - e**2 - weighted**2 / forms[0, main]
        fitted = NullGene(x[0], offsets, (u - of_main) / np.sqrt(total), diagonal, weights)
        maxima = variable.null.maxima(fitted, window) / np.float32(kappa)
        null = fit_null(maxima, dof, "joint")
        gene = {"lead": lead, "dof": dof, "neg_log10_pval": neg_log10_tail(t2[lead], dof)}
        return columns, gene | null.parameters() | null.pvalues(t2[lead])

    def _diagonal(self, target: Target) -> tuple[np.ndarray, np.ndarray]:
        """Λ_ii, and D_i = Λ_ii / H_ii."""
        leverage = np.square(target.basis).sum(axis=0)
        if target.root is None:
            return 1 - leverage, np.ones_like(leverage)
        diagonal = self._diagonals[target.root] - target.leak * leverage
        diagonal = np.maximum(diagonal + np.square(target.extras).sum(axis=0), 0)
        usual = target.trace / target.dimensions
        return diagonal, (diagonal + FLOOR * usual) / (1 - leverage + FLOOR)
