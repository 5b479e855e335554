"""The vectors that stand in for a gene under the null: decoys, or permutations.

Decoys do not depend on the target, so all genes share them. Raw permutations are shared in the same
way by all genes that hold the same set of values, and those of templates by heavily tied genes.
Any other permutation null is the gene's own, and costs a pass over its window.
"""

import zlib
from collections.abc import Sequence
from enum import Enum, auto

import numpy as np

from plainqtl.analyses.cis.family_shuffle import FamilyShuffle
from plainqtl.analyses.cis.null_choice import NullChoice
from plainqtl.products.operands import Vectors
from plainqtl.runtime.jit import kernel
from plainqtl.runtime.lazy import lazy, once
from plainqtl.scan.decoys import Decoys
from plainqtl.scan.genome import Genome
from plainqtl.scan.targets import Target
from plainqtl.scan.unit_vectors import unit_residuals, unit_under_kinship
from plainqtl.stats import tying

_GENES_COMPARED = 100  # to find the values that most genes share


class Samples(Enum):
    SHARED = auto()  # the `shared` vectors
    OWN = auto()  # the gene's own permutations


Origin = Samples | tying.Between  # of a gene's null samples


class NullSamples:
    def __init__(self, genome: Genome, choice: NullChoice) -> None:
        self._genome = genome
        self._fit = fit = genome.fit
        self._null = choice.settings.null
        self._seed = choice.seed
        self._apart = choice.apart
        self._basis = fit.basis.astype(np.float32)
        self._families = None
        if len(fit.kinship) and self._null != "raw-permutation":
            self._families = FamilyShuffle(fit.kinship, fit.basis)
        self.count = choice.settings.null_samples
        self._templates = tying.templates(len(fit.samples)) if choice.uses_templates else None
        self._permuted_templates: dict[int, Vectors] = {}

    def source(self, gene: int) -> str:
        return "permutation" if self._apart[gene] else self._null

    def may_hold_effects(self, gene: int) -> bool:
        """Whether an extreme null sample is likelier a trans effect than one of this gene's null.

        Without the rank-normal transform, one odd value and a rare variant are enough for that.
        """
        return self.source(gene) == "interchrom" and self._fit.settings.transform != "none"

    def origin(self, target: Target) -> Origin:
        if self._common_values is not None:
            same = _same_values(self.to_shuffle(target), self._common_values)
            return Samples.SHARED if same else Samples.OWN
        if self.source(target.gene) == "interchrom":
            return Samples.SHARED
        if self._templates is None:
            return Samples.OWN
        heaviness = tying.heaviness(target.adjusted.astype(float))
        return tying.place_among(self._heavinesses, heaviness) or Samples.OWN

    @lazy
    def _heavinesses(self) -> np.ndarray:
        assert self._templates is not None
        return np.array([tying.heaviness(values) for values in self._templates])

    def template(self, index: int) -> Vectors:
        """Its permutations, which serve every chromosome."""
        assert self._templates is not None
        values = _standardised(self._templates[index])
        return once(self._permuted_templates, index, lambda: self.permuted(values, slice(None)))

    @lazy
    def disorder(self) -> np.ndarray:
        """An order in which sorted null samples are as good as drawn."""
        return np.random.default_rng([self._seed, 5]).permutation(self.count)

    def shared(self, targets: Sequence[Target]) -> Decoys:
        """The null vectors that serve the chromosome of these targets."""
        if self._common_values is not None:
            return Decoys(self.permuted(self._common_values, slice(None)), None)
        chosen = self._choose_decoys(self._fit.genes.chromosome_codes[targets[0].gene])
        return self._genome.targets.decoys(chosen, targets)

    def _choose_decoys(self, chromosome: int) -> np.ndarray:
        genes = self._fit.genes
        name = genes.chromosome_names[chromosome]
        rng = np.random.default_rng([self._seed, 2, zlib.crc32(name.encode())])
        others = genes.usable & ~self._apart & (genes.chromosome_codes != chromosome)
        return rng.permutation(np.flatnonzero(others))[: self.count]

    @lazy
    def permutations(self) -> np.ndarray:
        """The same for every gene, which keeps the correlation within a group."""
        identity = np.arange(len(self._fit.samples), dtype=np.uint16)
        rows = np.tile(identity, (self.count, 1))
        return np.random.default_rng([self._seed, 1]).permuted(rows, axis=1)

    def permuted(self, values: np.ndarray, part: slice) -> Vectors:
        """Shuffle, apply H, and scale to unit length."""
        if self._families is None:
            rows = _shuffled(values.astype(np.float32), self.permutations[part])
            return Vectors(unit_residuals(rows, self._basis))
        rows = self._families.shuffled(
            values, lambda free: _shuffled(free, self.permutations[part])
        )
        units = unit_residuals(rows, self._basis)
        return Vectors(unit_under_kinship(units, self._fit.basis, self._fit.kinship.excess))

    def to_shuffle(self, target: Target) -> np.ndarray:
        if self._null != "raw-permutation":
            return target.adjusted / np.linalg.norm(target.adjusted)
        values = _standardised(self._fit.design.values[target.gene])
        return values if self._fit.genes.grouped else np.sort(values)

    @lazy
    def _common_values(self) -> np.ndarray | None:
        """The sorted values that most genes share, as rank-normalised genes without ties do."""
        if self._null != "raw-permutation" or self._fit.genes.grouped:
            return None
        usable = np.flatnonzero(self._fit.genes.usable)
        compared = usable[:: 1 + len(usable) // _GENES_COMPARED]
        values = np.sort(_standardised(self._fit.design.values[compared]), axis=1)
        matches = [np.count_nonzero(_same_values(values, row)) for row in values]
        return values[np.argmax(matches)] if max(matches) > 1 else None


def _standardised(values: np.ndarray) -> np.ndarray:
    return (values - values.mean(axis=-1, keepdims=True)) / values.std(axis=-1, keepdims=True)


def _same_values(rows: np.ndarray, other: np.ndarray) -> np.ndarray:
    return np.abs(rows - other).max(axis=-1) < 1e-9


@kernel
def _shuffled(values: np.ndarray, permutations: np.ndarray) -> np.ndarray:
    out = np.empty(permutations.shape, np.float32)
    for row in range(len(out)):
        for i in range(len(values)):
            out[row, i] = values[permutations[row, i]]
    return out
