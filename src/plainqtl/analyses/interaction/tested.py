"""The variants of a block that get the interaction test, with products of their own.

Many variants are too rare in one half of the variable, and many of the rest are copies of each
other. All the costly work is done on what remains: one *row* for each distinct tested variant.
"""

from dataclasses import dataclass

import numpy as np

from plainqtl.analyses.interaction.variable import Variable
from plainqtl.products.operands import Vectors
from plainqtl.products.precision import PlainForms
from plainqtl.products.products import Products
from plainqtl.runtime.jit import summing_kernel
from plainqtl.scan.association import COLLINEAR
from plainqtl.scan.block import ScanBlock


def pair_products(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Row by row: first·first, first·second and second·second."""
    pairs = (first, first), (first, second), (second, second)
    return np.array([np.einsum("ij,ij->i", a, b) for a, b in pairs])


@dataclass(frozen=True)
class Share:
    """The tested variants among some of a block's."""

    variants: np.ndarray  # counted from the first of those
    span: slice  # of the rows that stand for them
    rows: np.ndarray  # each one's, counted from the start of `span`


@dataclass(frozen=True)
class TestedVariants:
    row_of: np.ndarray  # for each variant of the block; −1 if it is not tested
    products: Products  # of the rows
    of_sum: PlainForms  # of x + w
    of_w: PlainForms

    def among(self, variants: slice) -> Share | None:
        rows = self.row_of[variants]
        chosen = np.flatnonzero(rows >= 0)
        if not len(chosen):
            return None
        rows = rows[chosen]
        first = int(rows.min())
        return Share(chosen, slice(first, int(rows.max()) + 1), rows - first)


class Sieve:
    def __init__(self, variable: Variable, maf: float) -> None:
        self._variable = variable
        self._maf = maf
        z, basis = variable.z, variable.basis
        self._basis = Vectors(np.vstack([basis, basis * z]))
        marks = np.random.default_rng(0).standard_normal((2, len(z)))  # they tell variants apart
        self._of_dosages = np.vstack([variable.lower, ~variable.lower, marks])

    def sift(self, block: ScanBlock) -> tuple[TestedVariants, np.ndarray] | None:
        """With the rows' dosages, which need not be kept. None if no variant is common enough."""
        sums = _sums(block.variants.dosages, self._of_dosages, self._variable.z)
        common = np.flatnonzero(self._common_in_both_halves(sums[:, :2]))
        if not len(common):
            return None
        originals, rows = _distinct(sums[common, 2] + 1j * sums[common, 3])
        originals = common[originals]
        dosages = block.variants.dosages[originals]
        products = Products(dosages)

        # Arrays of three rows hold a product of x with x, of x with w, and of w with w.
        raw = sums[originals, 4:].T
        along = products.linear(self._basis, slice(0, len(originals)))
        along_x, along_w = np.split(along, 2, axis=1)
        xx, xw, ww = raw - pair_products(along_x, along_w)
        x_is_free = xx > COLLINEAR * block.plain.unexplained[originals]
        w_is_free = xx * ww - xw**2 > COLLINEAR * xx * raw[2]
        row_of = np.full(len(sums), -1)
        row_of[common] = np.where((x_is_free & w_is_free)[rows], rows, -1)

        covariates = slice(self._variable.covariate_rank)
        explained = pair_products(along_x[:, covariates], along_w[:, covariates])
        of_sum, of_w = (
            PlainForms(mixture @ explained, mixture @ (raw - explained))
            for mixture in ([1, 2, 1], [0, 0, 1])
        )
        return TestedVariants(row_of, products, of_sum, of_w), dosages

    def _common_in_both_halves(self, allele_counts: np.ndarray) -> np.ndarray:
        lower = self._variable.lower
        frequencies = allele_counts / (2 * np.array([lower.sum(), (~lower).sum()]))
        return (np.minimum(frequencies, 1 - frequencies) >= self._maf - 1e-9).all(axis=1)


def _distinct(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where each distinct key first stands, in that order; and which of them each key equals."""
    _, firsts, copies = np.unique(keys, return_index=True, return_inverse=True)
    originals = np.sort(firsts)
    return originals, np.searchsorted(originals, firsts)[copies]


@summing_kernel
def _sums(dosages: np.ndarray, vectors: np.ndarray, z: np.ndarray) -> np.ndarray:
    """[variants, 7] in float64: x′u for each of four vectors, then x′x, x′w and w′w."""
    out = np.empty((len(dosages), 7))
    for variant in range(len(dosages)):
        first = second = third = fourth = xx = xw = ww = 0.0
        for i in range(dosages.shape[1]):
            x = np.float64(dosages[variant, i])
            w = x * z[i]
            first += x * vectors[0, i]
            second += x * vectors[1, i]
            third += x * vectors[2, i]
            fourth += x * vectors[3, i]
            xx += x * x
            xw += x * w
            ww += w * w
        out[variant] = first, second, third, fourth, xx, xw, ww
    return out
