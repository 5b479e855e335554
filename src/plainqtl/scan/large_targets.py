"""Targets and decoys for many samples, where every samples x samples matrix counts.

With few genes, the algebra is done between the genes. Otherwise, if the model has one covariance,
there is one inverse to a chromosome. Either way, the decoys' x′Λ̄x is made of the targets' own x′Λx.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Generic, NamedTuple, TypeVar, cast

import numpy as np

from plainqtl.fitting.fit import Fit
from plainqtl.models import packed
from plainqtl.models.grams import add_sample_gram, gene_gram, sample_gram
from plainqtl.models.inverses import INFLATION, extras_by_code
from plainqtl.products.forms import MixedForm, RememberedForm
from plainqtl.products.gene_space import GeneSpace, GeneSpacePrecision
from plainqtl.products.operands import Root, Vectors
from plainqtl.products.precision import DensePrecision, Form
from plainqtl.runtime import lapack
from plainqtl.runtime.lazy import lazy
from plainqtl.runtime.pool import Pool, spans
from plainqtl.scan.decoys import Decoys
from plainqtl.scan.targets import Target
from plainqtl.scan.unit_vectors import kinship_scale, unit_residuals, unit_under_kinship
from plainqtl.stats.projection import project

_GENES_PER_TASK = 512

_Adjust = Callable[[np.ndarray], np.ndarray]  # Λy for each of some genes


@dataclass(frozen=True, eq=False)
class _OnePrecision(DensePrecision):
    trace: float

    def form(self, scales: np.ndarray | None = None) -> Form:
        return self._plain_form if scales is None else super().form(scales)

    @lazy
    def _plain_form(self) -> Form:
        return RememberedForm(super().form())


Shared = TypeVar("Shared", _OnePrecision, GeneSpacePrecision)


class _Inverse(NamedTuple, Generic[Shared]):
    precision: Shared
    adjust: _Adjust  # in float64


class _Builder(ABC, Generic[Shared]):
    """Does what `TargetBuilder` does."""

    def __init__(self, fit: Fit, pool: Pool) -> None:
        assert fit.confounders.covariance is not None
        self._model = fit.confounders.covariance
        self._rows = fit.residuals
        self._basis = fit.basis
        self._dimensions = fit.dimensions
        self._leave_out = fit.design.leave_out
        self._excess = fit.kinship.excess
        self._pool = pool

    @abstractmethod
    def _invert(self, variances: np.ndarray) -> _Inverse[Shared]:
        """I + Σ variances[h] · y_h y_h′."""

    @abstractmethod
    def _in_single(self, precision: Shared) -> _Adjust:
        """In float32."""

    def _variances(self, covariance: int, beside: int | None = None) -> np.ndarray:
        """Of each gene as a predictor; if chromosomes are left out, without that of `beside`."""
        model, codes = self._model, self._leave_out.codes
        variances = model.variances[covariance, model.cluster] * model.weight
        if beside is not None and self._leave_out.whole_chromosomes:
            variances[codes == codes[beside]] = 0
        return variances

    def _fill(
        self, out: np.ndarray, places: np.ndarray, adjust: _Adjust, genes: np.ndarray
    ) -> None:
        def some(part: slice) -> None:
            out[places[part]] = adjust(genes[part])

        self._pool.each(some, spans(len(genes), _GENES_PER_TASK))

    def _adjusted(self, adjust: _Adjust, genes: np.ndarray) -> np.ndarray:
        out = np.empty((len(genes), self._rows.shape[1]))
        self._fill(out, np.arange(len(genes)), adjust, genes)
        return out

    def build(self, genes: np.ndarray) -> list[Target]:
        covariance_of = self._model.tested_under[genes]
        built = {}
        for covariance in np.unique(covariance_of):
            variances = self._variances(covariance, beside=genes[0])
            for target in self._targets(variances, genes[covariance_of == covariance]):
                built[target.gene] = target
        return [built[gene] for gene in genes]

    def _targets(self, variances: np.ndarray, genes: np.ndarray) -> list[Target]:
        shared, adjust = self._invert(variances)
        excess = self._excess
        excess_trace = shared.trace_with(excess) if excess else 0.0
        targets = []
        columns = genes, self._adjusted(adjust, genes), self._extras(adjust, variances, genes)
        for gene, adjusted, extras in zip(*columns, strict=True):
            adjusted += (extras @ self._rows[gene]) @ extras
            target = Target(
                gene=int(gene),
                residual=self._rows[gene],
                adjusted=adjusted,
                trace=shared.trace + float(np.vdot(extras, extras)),
                shared=shared,
                extras=extras,
                excess=excess,
                excess_trace=excess_trace + sum(map(excess.form, extras)),
            )
            targets.append(target)
        return targets

    def _extras(
        self, adjust: _Adjust, variances: np.ndarray, genes: np.ndarray
    ) -> list[np.ndarray]:
        if self._leave_out.whole_chromosomes:
            return [self._rows[:0]] * len(genes)
        codes = self._leave_out.codes
        members = np.flatnonzero(np.isin(codes, codes[genes]))
        scales = np.sqrt(variances[members, None])
        solved = self._adjusted(adjust, members) * scales
        by_code = extras_by_code(self._rows[members] * scales, solved, codes[members])
        return [by_code[code] for code in codes[genes]]

    def decoys(self, genes: np.ndarray, targets: Sequence[Target]) -> Decoys:
        covariance_of = self._model.tested_under
        known = {covariance_of[target.gene]: cast(Shared, target.shared) for target in targets}
        units = np.empty((len(genes), self._rows.shape[1]), np.float32)
        weights = {}
        for covariance in np.unique(covariance_of[genes]):
            if covariance not in known:
                variances = self._variances(covariance, beside=targets[0].gene)
                known[covariance] = self._invert(variances).precision
            precision = known[covariance]
            places = np.flatnonzero(covariance_of[genes] == covariance)
            self._fill(units, places, self._in_single(precision), genes[places])
            share = len(places) / len(genes)
            weights[precision.form()] = (
                share * self._dimensions / self._trace_under_kinship(precision)
            )
        units = unit_residuals(units, self._basis.astype(np.float32))
        units = unit_under_kinship(units, self._basis, self._excess)
        return Decoys(Vectors(units), root=None, form=MixedForm(weights))

    def _trace_under_kinship(self, precision: Shared) -> float:
        """tr ΛR."""
        if not self._excess:
            return precision.trace
        scale = kinship_scale(self._basis, self._excess)
        return scale * (precision.trace + precision.trace_with(self._excess))


class InGeneSpace(_Builder[GeneSpacePrecision]):
    def __init__(self, fit: Fit, pool: Pool) -> None:
        super().__init__(fit, pool)
        self._space = GeneSpace(self._rows, self._basis, gene_gram(self._rows, pool))

    def _invert(self, variances: np.ndarray) -> _Inverse[GeneSpacePrecision]:
        precision = self._space.precision(variances)
        return _Inverse(precision, lambda genes: precision.mixtures(genes) @ self._rows)

    def _in_single(self, precision: GeneSpacePrecision) -> _Adjust:
        rows = self._space.products().genes.rows
        return lambda genes: precision.mixtures(genes).astype(np.float32) @ rows


class WithOneCovariance(_Builder[_OnePrecision]):
    """The sum over all genes is kept, and each chromosome's own genes are taken from it."""

    def __init__(self, fit: Fit, pool: Pool) -> None:
        super().__init__(fit, pool)
        total = sample_gram(self._rows, self._variances(0), np.float64, pool)
        self._total = np.empty(packed.packed_size(len(total)))
        packed.pack(total, self._total)

    def _invert(self, variances: np.ndarray) -> _Inverse[_OnePrecision]:
        root = packed.unpack(self._total, self._rows.shape[1], float)
        root[np.diag_indices(len(root))] += 1
        root *= -1  # so that adding the genes left out takes them away
        add_sample_gram(root, self._rows, self._variances(0) - variances, self._pool)
        root *= -1
        inflation = INFLATION * float(root.diagonal().mean())
        lapack.add_outer_products(root, self._basis * inflation**0.5)
        leak = 1 / (1 + inflation)
        lapack.inverse_root(root)
        trace = float(np.vdot(root, root)) - leak * len(self._basis)
        precision = _OnePrecision(self._basis, Root(root), leak, trace)
        return _Inverse(precision, partial(self._solve, root))

    def _in_single(self, precision: _OnePrecision) -> _Adjust:
        return partial(self._solve, precision.root.matrix())

    def _solve(self, root: np.ndarray, genes: np.ndarray) -> np.ndarray:
        rows = self._rows[genes].astype(root.dtype, copy=False)
        lapack.apply_root(root, rows)
        lapack.apply_root(root, rows, transposed=True)
        return project(rows, self._basis.astype(root.dtype))
