"""The genotype-by-variable term: y ~ x + z + x∘z under the gene's precision.

With z standardised and w = x∘z, every sum is a product of x with an operand scaled by z, so the
block's plan serves: w′u = x′(z∘u), w′Λw is the form of x∘z, and x′Λw follows from that of x∘(1+z).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa

from plainqtl.analyses.gene_level import WindowTest
from plainqtl.analyses.interaction.inflation import Inflation
from plainqtl.analyses.interaction.null import WildNull, pair_products
from plainqtl.analyses.interaction.records import INTERACTION_PAIRS, InteractionGene, Terms
from plainqtl.analyses.interaction.regression import TIE, GivenVariable, Regressions, Term
from plainqtl.analyses.interaction.settings import InteractionSettings
from plainqtl.analyses.interaction.variable import Variable, read_variable
from plainqtl.analyses.protocol import TESTED, Batch, Scan, ScannerMaker, Study
from plainqtl.errors import InputError, UsageError
from plainqtl.fitting.fit import Fit
from plainqtl.products.operands import Vectors
from plainqtl.products.precision import PlainForms
from plainqtl.runtime.digest import digest
from plainqtl.scan.association import COLLINEAR, EXHAUSTED, windows_by_precision
from plainqtl.scan.block import ScanBlock
from plainqtl.scan.genome import Genome
from plainqtl.scan.labels import Labels
from plainqtl.scan.sweep import Stretch
from plainqtl.scan.targets import Target
from plainqtl.scan.window import WindowVariants
from plainqtl.settings import SeedSettings
from plainqtl.stats.null_fit import fit_null
from plainqtl.stats.plain_t import many_tails, neg_log10_tail

_FEWEST_DEGREES_OF_FREEDOM = 4


class InteractionScan(Scan):
    kind = INTERACTION_PAIRS
    command = "call-interaction"

    def __init__(self, study: Study) -> None:
        super().__init__(study)
        self._asked = study.options[InteractionSettings]
        self._seed = study.options[SeedSettings].seed
        path = self._asked.interaction
        if path is None:
            raise UsageError("--interaction is required.")
        name, self._values = read_variable(path, study.design)
        by_content = {"interaction": digest(self._values), "seed": self._seed}
        self.settings = self._asked.record() | by_content
        self.details = {"interaction": {"file": str(path), "variable": name}}

    def start(self, genome: Genome) -> ScannerMaker:
        fit = genome.fit
        if fit.dof < _FEWEST_DEGREES_OF_FREEDOM:
            raise InputError("Too few degrees of freedom are left for an interaction.")
        variable = Variable(self._values, fit.basis)
        count = self._asked.interaction_null_samples
        null = WildNull(variable.z, variable.basis, count, self._seed)
        return partial(InteractionScanner, fit, variable, null, self._asked.interaction_maf)


@dataclass(frozen=True)
class _Notes:
    testable: np.ndarray  # [variants]
    forms: dict[int, np.ndarray]  # x′Λx, x′Λw and w′Λw under each window's shared precision


class InteractionScanner:
    batch = 8

    def __init__(
        self,
        fit: Fit,
        variable: Variable,
        null: WildNull,
        maf: float,
        labels: Labels,
        targets: Sequence[Target],
    ) -> None:
        self._fit = fit
        self._variable = variable
        self._null = null
        self._maf = maf
        self._labels = labels
        self._targets = targets
        z, basis = variable.z, variable.basis
        self._vectors = Vectors(np.vstack([basis, basis * z, variable.lower, ~variable.lower]))
        self._inflation = Inflation(targets, z)
        self._forms = {  # of x, of x + w, and of w
            precision: (precision.form(), precision.form(1 + z), precision.form(z))
            for precision in {target.shared for target in targets}
        }

    def on_block(self, block: ScanBlock) -> _Notes:
        """Arrays of three rows hold a product of x with x, of x with w, and of w with w."""
        variable = self._variable
        rank = len(variable.basis)
        products = block.products.linear(self._vectors, block.everything)
        along_x, along_w, allele_counts = np.split(products, [rank, 2 * rank], axis=1)
        powers_of_z = np.vander(variable.z, 3, increasing=True)
        raw = (np.square(block.variants.dosages, dtype=float) @ powers_of_z).T

        xx, xw, ww = raw - pair_products(along_x, along_w)
        x_is_free = xx > COLLINEAR * block.plain.unexplained
        w_is_free = xx * ww - xw**2 > COLLINEAR * xx * raw[2]
        testable = self._common_in_both_halves(allele_counts) & x_is_free & w_is_free

        covariates = slice(variable.covariate_rank)
        explained = pair_products(along_x[:, covariates], along_w[:, covariates])
        return _Notes(testable, self._shared_forms(block, explained, raw - explained))

    def _common_in_both_halves(self, allele_counts: np.ndarray) -> np.ndarray:
        lower = self._variable.lower
        frequencies = allele_counts / (2 * np.array([lower.sum(), (~lower).sum()]))
        return (np.minimum(frequencies, 1 - frequencies) >= self._maf - 1e-9).all(axis=1)

    def _shared_forms(
        self, block: ScanBlock, explained: np.ndarray, unexplained: np.ndarray
    ) -> dict[int, np.ndarray]:
        sharers = windows_by_precision(block, self._targets)
        forms = []
        for which, mixture in enumerate(([1, 0, 0], [1, 2, 1], [0, 0, 1])):
            plain = PlainForms(mixture @ explained, mixture @ unexplained)
            own = [(self._forms[precision][which], users) for precision, users in sharers.items()]
            forms.append(block.shared_forms(own, plain))
        of_x, of_sum, of_w = forms
        crosses = {window: (of_sum[window] - of_x[window] - of_w[window]) / 2 for window in of_x}
        return {window: np.array([of_x[window], crosses[window], of_w[window]]) for window in of_x}

    def on_windows(self, windows: dict[int, list[Stretch]]) -> Batch[InteractionGene]:
        tested, kept, columns, rows = {}, [], [], {}
        for index, stretches in windows.items():
            testable = [stretch.notes.testable[stretch.rows] for stretch in stretches]
            variants = np.flatnonzero(np.concatenate([[], *testable]))
            if not len(variants):
                continue
            target = self._targets[index]
            given = GivenVariable.of(target, self._variable)
            if given.total < EXHAUSTED * target.total:
                continue
            window = WindowVariants(stretches, self._fit.genes.tss[target.gene])
            forms = np.concatenate([stretch.notes.forms[index] for stretch in stretches], axis=1)
            regressions = Regressions(
                given, self._variable, self._inflation, window, forms, variants
            )
            own_columns, rows[target.gene] = self._test(target.gene, regressions, window, variants)
            tested[target.gene] = window
            kept.append(variants)
            columns.append(own_columns)
        if not tested:
            return Batch({})
        terms = {
            name: pa.array(np.concatenate([own[name] for own in columns]), from_pandas=True)
            for name in columns[0]
        }
        return Batch(rows, pa.table(self._labels.columns(tested, kept) | terms))

    def _test(
        self, gene: int, regressions: Regressions, window: WindowVariants, variants: np.ndarray
    ) -> tuple[dict[str, np.ndarray], InteractionGene]:
        """The columns of the gene's pairs, and its own row."""
        dof = self._variable.dof
        terms = regressions.terms()
        columns = {}
        for name, term in terms.items():
            t2 = _t2(term, dof)
            columns[f"b_{name}"] = (term.effect * self._fit.sd[gene]).astype(np.float32)
            columns[f"b_{name}_se"] = (np.sqrt(term.variance) * self._fit.sd[gene]).astype(
                np.float32
            )
            columns[f"pval_{name}"] = t2 if np.isnan(t2[0]) else many_tails(t2, dof)

        scores = np.full(len(window), -1.0)
        scores[variants] = _t2(terms["gi"], dof)
        lead = window.lead(scores, TIE)
        place = np.searchsorted(variants, lead)
        maxima = self._null.maxima(regressions.without_interaction(), window)
        null = fit_null(maxima / np.float32(regressions.kappas.unrelated), dof, "joint")
        row = InteractionGene(
            phenotype_id=self._fit.genes.ids[gene],
            variant=self._labels.variant(gene, window, lead),
            terms=Terms(**{name: values[place] for name, values in columns.items()}),
            status=TESTED,
            num_var=len(variants),
            test=WindowTest.of(scores[lead], dof, null),
            neg_log10_pval=neg_log10_tail(scores[lead], dof),
        )
        return columns, row


def _t2(term: Term, dof: int) -> np.ndarray:
    return term.effect**2 / term.variance / dof
