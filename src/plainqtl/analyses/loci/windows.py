"""Work on each chosen gene of a finished run, on all threads, in one pass over the genotypes."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np

from plainqtl.analyses.cis.records import Effect, GeneResult, Pair
from plainqtl.analyses.loci.rescan import Rescan
from plainqtl.analyses.loci.stored_pairs import StoredPairs
from plainqtl.analyses.protocol import Revisit
from plainqtl.runtime.log import progress
from plainqtl.scan.association import Association, Sums, Tests, block_sums
from plainqtl.scan.block import ScanBlock
from plainqtl.scan.labels import Labels, Variant
from plainqtl.scan.sweep import Stretch
from plainqtl.scan.targets import Target
from plainqtl.scan.window import WindowVariants

Result = TypeVar("Result")


@dataclass(frozen=True)
class GeneWindow:
    """The dosages behind `variants` and `sums` count the minor allele, and `tests` count ALT."""

    result: GeneResult  # the run's
    target: Target
    variants: WindowVariants
    sums: Sums
    tests: Tests
    lead: int
    sd: float  # of the gene's values, which is the unit of its residual
    slope_unit: float  # see `Fit.slope_unit`
    labels: Labels

    @property
    def id(self) -> str:
        return self.result.phenotype_id

    @property
    def name(self) -> str | None:
        return self.labels.genes.names[self.target.gene]

    def variant(self, index: int) -> Variant:
        return self.labels.variant(self.target.gene, self.variants, index)

    def alt_dosages(self, indices: Sequence[int] | np.ndarray) -> np.ndarray:
        dosages = self.variants.dosages(indices).astype(float)
        return np.where(self.variants.signs[indices, None] < 0, 2 - dosages, dosages)


# Called once for each contig, with its name and its targets. What it returns runs on the pool.
Preparation = Callable[[str, Sequence[Target]], Callable[[GeneWindow], Result]]


def each_window(job: Revisit, prepare: Preparation[Result]) -> Iterator[Result]:
    """In testing order, if the genotypes can be read so. Each gene must give the run's lead."""
    if not job.genes:
        return
    genome = Rescan(job.run, job.genotypes, job.pool)
    stored = StoredPairs(job.run, genome)
    genes = genome.fit.genes
    parts = list(genome.genotyped_parts(job.genes))
    if genome.genotypes.seekable:
        parts.sort(key=lambda entry: genes.chromosome_codes[entry[1].genes[0]])
    with progress(len(job.genes), "genes") as bar:
        for contig, part in parts:
            targets = genome.targets.build(part.windows.genes)
            work = prepare(contig, targets)
            place = {target.gene: target for target in targets}
            for stretch in genome.stretches(part):
                own = [place[gene] for gene in stretch.windows.genes]
                scanner = _Scanner(genome, stored, Labels(genes, contig), own, work)
                for _, results in genome.sweep(stretch, [scanner]):
                    yield from results
                    bar.update(len(results))


@dataclass
class _Scanner(Generic[Result]):
    genome: Rescan
    stored: StoredPairs
    labels: Labels
    targets: Sequence[Target]
    work: Callable[[GeneWindow], Result]
    batch: int = 4

    def on_block(self, block: ScanBlock) -> Any:
        block_sums(block, self.targets)

    def on_windows(self, windows: dict[int, list[Stretch]]) -> list[Result]:
        return [self.work(self._window(index, own)) for index, own in windows.items()]

    def _window(self, index: int, stretches: list[Stretch]) -> GeneWindow:
        fit, target = self.genome.fit, self.targets[index]
        name = fit.genes.ids[target.gene]
        if not stretches:
            raise self.genome.mismatch(name)
        variants = WindowVariants(stretches, fit.genes.tss[target.gene])
        association = Association(variants, self.targets, index)
        tests = association.test()
        self.stored.require_same(target.gene, variants, tests)
        lead = variants.lead(tests.t2)
        sd, unit = float(fit.sd[target.gene]), float(fit.slope_unit[target.gene])
        result = self.genome.results[name]
        window = GeneWindow(
            result, target, variants, association.sums, tests, lead, sd, unit, self.labels
        )
        effect = Effect(unit * tests.slope[lead], unit * tests.slope_se[lead], np.nan)
        self.genome.require_same(Pair(name, window.variant(lead), effect), len(variants))
        return window
