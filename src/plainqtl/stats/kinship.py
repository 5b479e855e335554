"""Who is related to whom, as R: the correlation of genotypes between samples.

R = I + O, where the *excess* O is twice the kinship for a pair of relatives, and 0 for any other.
Every formula is written with O, so that without relatives it is the ordinary one to the last digit.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from plainqtl.runtime.allotment import require_memory
from plainqtl.runtime.digest import digest
from plainqtl.runtime.jit import summing_kernel
from plainqtl.stats.shapes import many_samples

LEAST_KINSHIP = 0.075  # between the second degree (0.125) and the third (0.0625)
ONE_PERSON = 0.5
DUPLICATE_FROM = 2**-1.5  # midway from siblings to one person, on the log scale
NO_RELATIVES = "none"  # the identity of a kinship without pairs
VAST_FAMILY = 500  # samples: its eigenvectors would fill O, which is otherwise sparse
_BYTES_PER_FAMILY_PAIR = 64

# "unknown": wanted, but there were no genotypes yet. "none": not wanted.
Source = Literal["genotypes", "file", "unknown", "none"]


def _no_samples() -> np.ndarray:
    return np.empty(0, np.int64)


@dataclass(frozen=True, eq=False)
class Kinship:
    """Pairs of samples, by their numbers, with first < second."""

    samples: int
    source: Source
    first: np.ndarray = field(default_factory=_no_samples)
    second: np.ndarray = field(default_factory=_no_samples)
    coefficients: np.ndarray = field(default_factory=lambda: np.empty(0))
    least: float = LEAST_KINSHIP  # a smaller coefficient would have been missed

    def __len__(self) -> int:
        return len(self.coefficients)

    @property
    def identity(self) -> str:
        return digest(self.first, self.second, self.coefficients) if len(self) else NO_RELATIVES

    def as_json(self) -> dict[str, Any]:
        pairs = [self.first.tolist(), self.second.tolist(), self.coefficients.tolist()]
        return {"source": self.source, "least": self.least, "pairs": pairs}

    @classmethod
    def from_json(cls, samples: int, content: dict[str, Any]) -> "Kinship":
        first, second, coefficients = content["pairs"]
        return cls(
            samples,
            content["source"],
            np.array(first, np.int64),
            np.array(second, np.int64),
            np.array(coefficients, float),
            content["least"],
        )

    @cached_property
    def spectrum(self) -> tuple[np.ndarray, sparse.csr_array]:
        """The eigenvalues of R, and its eigenvectors as rows, each within one family.

        Estimates err, and leave out the distant pairs, so a negative eigenvalue is set to 0.
        """
        values = np.ones(self.samples)
        rows, columns, entries = [], [], []
        for members, correlations in self._families():
            own_values, own_vectors = np.linalg.eigh(correlations)
            values[members] = np.maximum(own_values, 0)
            rows.append(np.tile(members, members.shape[1]).ravel())
            columns.append(np.repeat(members, members.shape[1], axis=1).ravel())
            entries.append(own_vectors.ravel())
        places = np.concatenate(rows), np.concatenate(columns)
        return values, sparse.csr_array((np.concatenate(entries), places))

    @cached_property
    def _upper(self) -> sparse.csr_array:
        shape = self.samples, self.samples
        return sparse.csr_array((2 * self.coefficients, (self.first, self.second)), shape)

    @cached_property
    def _family(self) -> np.ndarray:
        """A number for each sample, which all who are joined by a chain of pairs share."""
        return csgraph.connected_components(self._upper, directed=False)[1]

    @property
    def _family_sizes(self) -> np.ndarray:
        return np.bincount(self._family)[self._family]

    def _families(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each size of family: [families, size] samples, and [families, size, size] R."""
        correlations = self._upper + self._upper.T + sparse.eye_array(self.samples)
        sizes = self._family_sizes
        require_memory(
            _BYTES_PER_FAMILY_PAIR * int(sizes.max()) ** 2,
            f"A family of {sizes.max():,} samples",
            "use --null interchrom, which shuffles no relatives",
        )
        ordered = np.argsort(self._family, kind="stable")
        for size in np.unique(sizes):
            members = ordered[sizes[ordered] == size].reshape(-1, size)
            rows, columns = np.repeat(members, size, axis=1), np.tile(members, size)
            entries = correlations[rows.ravel(), columns.ravel()]
            yield members, entries.reshape(-1, size, size)

    @cached_property
    def excess(self) -> "Excess":
        """From the `spectrum`; but in a large cohort, a vast family's pairs are taken as given."""
        if not len(self):
            return Excess(sparse.csr_array((self.samples, self.samples)))
        vast = self._family_sizes[self.first] > VAST_FAMILY
        if many_samples(self.samples) and vast.any():
            as_given = self._only(vast)._upper
            return Excess(sparse.csr_array(self._only(~vast).excess.matrix + as_given + as_given.T))
        values, vectors = self.spectrum
        return Excess(sparse.csr_array(vectors.T @ sparse.diags_array(values - 1) @ vectors))

    def among(self, samples: np.ndarray) -> "Kinship":
        """The pairs between the marked samples."""
        return self._only(samples[self.first] & samples[self.second])

    def _only(self, chosen: np.ndarray) -> "Kinship":
        pairs = self.first[chosen], self.second[chosen], self.coefficients[chosen]
        return Kinship(self.samples, self.source, *pairs)

    def forms(self, rows: np.ndarray) -> np.ndarray:
        """x′Rx for each row x."""
        return np.einsum("ij,ij->i", rows, rows) + self.excess.forms(rows)


@dataclass(frozen=True, eq=False)
class Excess:
    """O. It is false if it is zero."""

    matrix: sparse.csr_array

    def __bool__(self) -> bool:
        return bool(self.matrix.nnz)

    def forms(self, rows: np.ndarray) -> np.ndarray:
        """x′Ox for each row x. Their sum is tr(X′X O)."""
        return _forms(np.ascontiguousarray(rows), *self._triangle)

    def form(self, row: np.ndarray) -> float:
        return float(self.forms(row[None])[0]) if self else 0.0

    def times(self, rows: np.ndarray) -> np.ndarray:
        return rows @ self.matrix

    def scaled(self, scales: np.ndarray) -> "Excess":
        """That of x∘scales."""
        diagonal = sparse.diags_array(scales)
        return Excess(sparse.csr_array(diagonal @ self.matrix @ diagonal))

    def times_number(self, number: float) -> "Excess":
        matrix = self.matrix * number
        matrix.eliminate_zeros()
        return Excess(matrix)

    def trace_beyond(self, basis: np.ndarray) -> float:
        """tr HO."""
        return float(self.matrix.trace() - self.forms(basis).sum())

    def squares_beyond(self, basis: np.ndarray) -> float:
        """tr (HO)²."""
        along = self.times(basis)
        whole = np.square(self.matrix.data).sum()
        return float(whole - 2 * np.square(along).sum() + np.square(along @ basis.T).sum())

    @cached_property
    def _triangle(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        upper = sparse.triu(self.matrix, format="coo")
        weights = np.where(upper.row == upper.col, upper.data, 2 * upper.data)
        return upper.row.astype(np.uint32), upper.col.astype(np.uint32), weights


@summing_kernel
def _forms(
    rows: np.ndarray, first: np.ndarray, second: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    out = np.empty(len(rows))
    for index in range(len(rows)):
        x = rows[index]
        total = 0.0
        for pair in range(len(weights)):
            total += weights[pair] * x[first[pair]] * x[second[pair]]
        out[index] = total
    return out
