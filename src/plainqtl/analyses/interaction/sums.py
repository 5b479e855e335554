"""All that the regressions need of a block's variants, for each window that it touches.

With z standardised and w = x∘z, every sum is a product of x with an operand scaled by z:
w′u = x′(z∘u), w′Λw is the form of x∘z, and x′Λw follows from that of x∘(1 + z). The sums of x
alone are those of the cis test, which are worked out once for both.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from plainqtl.analyses.interaction.diagonal import Diagonal, diagonal_forms
from plainqtl.analyses.interaction.families import SignSets
from plainqtl.analyses.interaction.tested import Share, Sieve, TestedVariants
from plainqtl.analyses.interaction.variable import GivenVariable, Variable
from plainqtl.products.operands import Vectors
from plainqtl.products.precision import Form, Precision
from plainqtl.products.products import Products
from plainqtl.runtime.lazy import once
from plainqtl.scan.association import block_sums
from plainqtl.scan.block import ScanBlock
from plainqtl.scan.targets import Target


@dataclass(frozen=True)
class Interacting:
    """A window's tested variants in one block."""

    products: Products
    share: Share
    sums: np.ndarray  # [2, variants] w′u and w′e
    forms: np.ndarray  # [3, variants] x′Λx, x′Λw and w′Λw
    under_diagonal: np.ndarray  # [3, variants] from `diagonal_forms`


@dataclass(frozen=True)
class WindowSums:
    """Of a window in one block. u and Λ are the gene's given the variable."""

    of_x: np.ndarray  # [3, variants] x′u, x′e and x′Λx, for tested variants and the others
    of_w: Interacting | None


class _Operands(NamedTuple):
    """Of one shared precision."""

    of_sum: Form  # of x + w
    of_w: Form
    diagonal: Diagonal


class _SharedForms(NamedTuple):
    first: int  # row
    of_sum_and_w: np.ndarray  # [2, rows]
    under_diagonal: np.ndarray  # [3, rows]


class Summer:
    """For the targets of one contig. Operands are made at first need, and so on every thread."""

    def __init__(
        self, targets: Sequence[Target], variable: Variable, sets: SignSets, maf: float
    ) -> None:
        self._targets = targets
        self._variable = variable
        self._sets = sets
        self._sieve = Sieve(variable, maf)
        self._genes: dict[int, GivenVariable] = {}
        self._by_precision: dict[Precision, _Operands] = {}

    def gene(self, window: int) -> GivenVariable:
        target = self._targets[window]
        return once(self._genes, window, lambda: GivenVariable.of(target, self._variable))

    def diagonal(self, window: int) -> Diagonal:
        return self._operands(self._targets[window].shared).diagonal

    def _operands(self, shared: Precision) -> _Operands:
        def make() -> _Operands:
            z = self._variable.z
            diagonal = Diagonal(shared, self._variable, self._sets)
            return _Operands(shared.form(1 + z), shared.form(z), diagonal)

        return once(self._by_precision, shared, make)

    def of_block(self, block: ScanBlock) -> dict[int, WindowSums]:
        of_x = self._of_x(block)
        sifted = self._sieve.sift(block)
        of_w = self._of_w(block, of_x, *sifted) if sifted else {}
        return {window: WindowSums(of_x[window], of_w.get(window)) for window in block.rows}

    def _of_x(self, block: ScanBlock) -> dict[int, np.ndarray]:
        plain = block_sums(block, self._targets)
        vectors = Vectors(np.array([self.gene(window).e for window in block.rows]))
        along_e = block.products.linear(vectors, block.everything)
        sums = {}
        for column, (window, rows) in enumerate(block.rows.items()):
            xe = along_e[rows, column]
            xu = plain[window].products - self.gene(window).along_e * xe
            sums[window] = np.array([xu, xe, plain[window].forms - xe**2])
        return sums

    def _of_w(
        self,
        block: ScanBlock,
        of_x: dict[int, np.ndarray],
        tested: TestedVariants,
        dosages: np.ndarray,
    ) -> dict[int, Interacting]:
        found = {window: tested.among(rows) for window, rows in block.rows.items()}
        shares = {window: share for window, share in found.items() if share}
        if not shares:
            return {}
        shared_forms = self._shared_forms(tested, dosages, shares)
        vectors = [self._vectors(window) for window in shares]
        products = tested.products.linear(Vectors(np.concatenate(vectors)), slice(0, len(dosages)))
        by_window = np.split(products, np.cumsum([len(own) for own in vectors])[:-1], axis=1)

        sums = {}
        for (window, share), columns in zip(shares.items(), by_window, strict=True):
            shared = shared_forms[self._targets[window].shared]
            places = share.rows + (share.span.start - shared.first)
            own = columns[share.span][share.rows].T
            we = own[1]
            along_extras = np.square(own[2:]).reshape(2, -1, len(places)).sum(axis=1)
            of_sum, ww = shared.of_sum_and_w[:, places] + along_extras
            _, xe, xx = of_x[window][:, share.variants]
            of_sum -= (xe + we) ** 2
            ww -= we**2
            forms = np.array([xx, (of_sum - xx - ww) / 2, ww])
            under_diagonal = shared.under_diagonal.take(places, axis=1)
            sums[window] = Interacting(
                tested.products, share, own[:2].copy(), forms, under_diagonal
            )
        return sums

    def _vectors(self, window: int) -> np.ndarray:
        """They give w′u and w′e, then E(x + w) and Ew."""
        gene, z = self.gene(window), self._variable.z
        extras = gene.target.extras
        return np.vstack([gene.adjusted * z, gene.e * z, extras * (1 + z), extras * z])

    def _shared_forms(
        self, tested: TestedVariants, dosages: np.ndarray, shares: dict[int, Share]
    ) -> dict[Precision, _SharedForms]:
        """Each over the rows of all the windows that share it."""
        spans: dict[Precision, slice] = {}
        for window, share in shares.items():
            precision = self._targets[window].shared
            known = spans.get(precision, share.span)
            first, stop = min(known.start, share.span.start), max(known.stop, share.span.stop)
            spans[precision] = slice(first, stop)
        operands = [self._operands(precision) for precision in spans]
        under_d = diagonal_forms([own.diagonal for own in operands], tested.products, dosages)

        forms = {}
        for (precision, span), own, under in zip(spans.items(), operands, under_d, strict=True):
            of_sum = own.of_sum.of_variants(tested.products, span, tested.of_sum)
            of_w = own.of_w.of_variants(tested.products, span, tested.of_w)
            forms[precision] = _SharedForms(span.start, np.array([of_sum, of_w]), under[:, span])
        return forms
