"""The genotype-by-variable term: y ~ x + z + x∘z under the gene's precision."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pyarrow as pa

from plainqtl.analyses.gene_level import WindowTest
from plainqtl.analyses.interaction.families import SignSets
from plainqtl.analyses.interaction.inflation import Inflation
from plainqtl.analyses.interaction.maxima import null_maxima
from plainqtl.analyses.interaction.null import WildNull
from plainqtl.analyses.interaction.records import INTERACTION_PAIRS, InteractionGene, Terms
from plainqtl.analyses.interaction.regression import TIE, Regressions, Term
from plainqtl.analyses.interaction.settings import InteractionSettings
from plainqtl.analyses.interaction.sums import Summer, WindowSums
from plainqtl.analyses.interaction.variable import Variable, read_variable
from plainqtl.analyses.protocol import TESTED, Batch, Scan, ScannerMaker, Study
from plainqtl.errors import InputError, UsageError
from plainqtl.fitting import memory
from plainqtl.fitting.fit import Fit
from plainqtl.runtime.digest import digest
from plainqtl.scan.association import EXHAUSTED
from plainqtl.scan.block import ScanBlock
from plainqtl.scan.genome import Genome
from plainqtl.scan.labels import Labels
from plainqtl.scan.sweep import Stretch
from plainqtl.scan.targets import Target
from plainqtl.scan.window import WindowVariants
from plainqtl.settings import SeedSettings
from plainqtl.stats import shapes
from plainqtl.stats.null_fit import NullFit, fit_null
from plainqtl.stats.plain_t import many_tails, neg_log10_tail

_NULL_FIT = "free"  # random signs have lighter tails than t values, which `joint` would overstate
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
        self.settings = self._asked.record() | by_content | {"interaction_null_fit": _NULL_FIT}
        self.details = {"interaction": {"file": str(path), "variable": name}}
        genes, samples = study.design.values.shape
        if not shapes.scans_in_gene_space(genes, samples):
            roots = memory.for_triangles(genes, samples, memory.planned_clusters(study.design))
            self.bytes_per_contig = 2 * roots  # those of w, and of x + w

    def start(self, genome: Genome) -> ScannerMaker:
        fit = genome.fit
        if fit.dof < _FEWEST_DEGREES_OF_FREEDOM:
            raise InputError("Too few degrees of freedom are left for an interaction.")
        variable = Variable(self._values, fit.basis)
        count = self._asked.interaction_null_samples
        null = WildNull(variable.z, SignSets(fit.kinship), count, self._seed)
        return partial(InteractionScanner, fit, variable, null, self._asked.interaction_maf)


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
        self._labels = labels
        self._summer = Summer(targets, variable, null.sets, maf)
        self._inflation = Inflation(targets, variable.z, null.sets)

    def on_block(self, block: ScanBlock) -> dict[int, WindowSums]:
        return self._summer.of_block(block)

    def on_windows(self, windows: dict[int, list[Stretch]]) -> Batch[InteractionGene]:
        tested, kept, columns, rows = {}, [], [], {}
        for index, stretches in windows.items():
            sums = [stretch.notes[index] for stretch in stretches]
            if not any(part.of_w for part in sums):
                continue
            given = self._summer.gene(index)
            if given.total < EXHAUSTED * given.target.total:
                continue
            gene = given.target.gene
            window = WindowVariants(stretches, self._fit.genes.tss[gene])
            regressions = Regressions(given, self._variable, self._inflation, window, sums)
            null = self._null_fit(regressions, index)
            own_columns, rows[gene] = self._test(gene, regressions, window, null)
            tested[gene] = window
            kept.append(regressions.tested)
            columns.append(own_columns)
        if not tested:
            return Batch({})
        terms = {
            name: pa.array(np.concatenate([own[name] for own in columns]), from_pandas=True)
            for name in columns[0]
        }
        return Batch(rows, pa.table(self._labels.columns(tested, kept) | terms))

    def _null_fit(self, regressions: Regressions, window: int) -> NullFit:
        gene, diagonal = regressions.without_interaction(), self._summer.diagonal(window)
        residuals = self._null.residuals(gene, diagonal, regressions.kappas.null_gain)
        maxima = null_maxima(gene, residuals, diagonal, regressions.parts)
        maxima /= regressions.kappas.interaction
        return fit_null(maxima, self._variable.dof, _NULL_FIT)

    def _test(
        self, gene: int, regressions: Regressions, window: WindowVariants, null: NullFit
    ) -> tuple[dict[str, np.ndarray], InteractionGene]:
        """The columns of the gene's pairs, and its own row."""
        dof = self._variable.dof
        variants = regressions.tested
        terms = regressions.terms()
        unit = self._fit.slope_unit[gene]
        columns = {}
        for name, term in terms.items():
            t2 = _t2(term, dof)
            columns[f"b_{name}"] = (term.effect * unit).astype(np.float32)
            columns[f"b_{name}_se"] = (np.sqrt(term.variance) * unit).astype(np.float32)
            columns[f"pval_{name}"] = t2 if np.isnan(t2[0]) else many_tails(t2, dof)

        scores = np.full(len(window), -1.0)
        scores[variants] = _t2(terms["gi"], dof)
        lead = window.lead(scores, TIE)
        place = np.searchsorted(variants, lead)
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
