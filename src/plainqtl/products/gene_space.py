"""A precision for fewer genes than samples, which never forms a samples x samples matrix.

Y is the genes x samples residuals, D their variances as predictors (0 for a gene that is left out),
and Z = D^½ Y. Woodbury's identity turns Λ = (I + Z′Z)⁻¹ into genes x genes algebra:

    Λ = H − Y′W′WY,    W = R D^½,    R′R = (I + ZZ′)⁻¹,    tr Λ = n − genes + ‖R‖²

So x′Λx = x′Hx − ‖W(Yx)‖², and Yx serves every cluster's W.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from plainqtl.products.forms import RememberedForm
from plainqtl.products.operands import Vectors
from plainqtl.products.precision import Form, PlainForms
from plainqtl.products.products import Products
from plainqtl.runtime import lapack
from plainqtl.runtime.lazy import lazy, once
from plainqtl.runtime.pool import spans
from plainqtl.stats.kinship import Excess
from plainqtl.stats.projection import project

_GENES_AT_ONCE = 256


class _GeneProducts:
    """Yx for the variants of each block in hand."""

    def __init__(self, genes: Vectors) -> None:
        self.genes = genes
        self._by_block: WeakKeyDictionary[Products, np.ndarray] = WeakKeyDictionary()

    def of_block(self, products: Products, variants: int) -> np.ndarray:
        if products not in self._by_block:
            self._by_block[products] = products.linear(self.genes, slice(0, variants))
        return self._by_block[products]


class GeneSpace:
    """What all precisions of a fit share. `gram` is YY′."""

    def __init__(self, rows: np.ndarray, basis: np.ndarray, gram: np.ndarray) -> None:
        self.rows = rows
        self.basis = basis
        self.gram = gram
        self._products: dict[bytes, _GeneProducts] = {}

    def products(self, scales: np.ndarray | None = None) -> _GeneProducts:
        """Of x, or of x∘scales."""

        def make() -> _GeneProducts:
            single = self.rows.astype(np.float32)
            if scales is not None:
                single *= scales.astype(np.float32)
            return _GeneProducts(Vectors(single))

        return once(self._products, b"" if scales is None else scales.tobytes(), make)

    def precision(self, variances: np.ndarray) -> "GeneSpacePrecision":
        scales = np.sqrt(variances)
        root = self.gram * scales
        root *= scales[:, None]
        root[np.diag_indices_from(root)] += 1
        lapack.inverse_root(root)
        lapack.clear_upper(root)
        rank, samples = self.basis.shape
        trace = samples - rank - len(root) + float(np.vdot(root, root))
        root *= scales
        return GeneSpacePrecision(self, scales, root, trace)


@dataclass(frozen=True, eq=False)
class GeneSpacePrecision:
    space: GeneSpace
    scales: np.ndarray  # D^½
    root: np.ndarray  # W, lower triangular
    trace: float

    @property
    def basis(self) -> np.ndarray:
        return self.space.basis

    def times(self, rows: np.ndarray) -> np.ndarray:
        return self._regress(rows)[0]

    def whiten(self, rows: np.ndarray) -> np.ndarray:
        """Λx beside ZΛx, since Λ = Λ(I + Z′Z)Λ."""
        rest, effects = self._regress(rows)
        used = self.scales > 0
        return np.hstack([rest, effects[:, used] / self.scales[used]])

    def _regress(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Ridge regression on the genes: the residual Λx, and the effects DYΛx."""
        rest = project(rows.astype(float), self.basis)
        effects = self._effects(rest @ self.space.rows.T)
        lapack.subtract_product(rest, effects, self.space.rows)
        return rest, effects

    def _effects(self, products: np.ndarray) -> np.ndarray:
        """Each row Yx ← W′WYx."""
        lapack.apply_root(self.root, products)
        lapack.apply_root(self.root, products, transposed=True)
        return products

    def mixtures(self, genes: np.ndarray) -> np.ndarray:
        """For each of these genes, the c that gives Λy = Y′c."""
        mixtures = -self._effects(self.space.gram[genes])
        mixtures[np.arange(len(genes)), genes] += 1
        return mixtures

    def _removed(self) -> Iterator[np.ndarray]:
        """The rows of WY, a few at a time."""
        for part in spans(len(self.root), _GENES_AT_ONCE):
            yield self.root[part, : part.stop] @ self.space.rows[: part.stop]

    @lazy
    def diagonal(self) -> np.ndarray:
        removed = sum(np.einsum("ij,ij->j", rows, rows) for rows in self._removed())
        return 1 - np.square(self.basis).sum(axis=0) - removed

    def trace_with(self, excess: Excess) -> float:
        removed = sum(excess.forms(rows).sum() for rows in self._removed())
        return excess.trace_beyond(self.basis) - float(removed)

    def form(self, scales: np.ndarray | None = None) -> Form:
        if scales is None:
            return self._plain_form
        return _GeneSpaceForm(self.space.products(scales), self.root)

    @lazy
    def _plain_form(self) -> Form:
        return RememberedForm(_GeneSpaceForm(self.space.products(), self.root))


@dataclass(frozen=True)
class _GeneSpaceForm:
    genes: _GeneProducts
    root: np.ndarray

    def of_variants(self, products: Products, rows: slice, plain: PlainForms) -> np.ndarray:
        removed = self.genes.of_block(products, len(plain.unexplained))[rows].astype(float)
        lapack.apply_root(self.root, removed)
        return plain.unexplained[rows] - np.einsum("ij,ij->i", removed, removed)
