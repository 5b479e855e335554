"""The samples that a panel is learned from, and the rules that it must obey.

Z is [genes, samples], each gene scaled to mean 0 and mean square 1. Every method imputes a new
sample as a mixture of the training samples, ŷ = Zw, where w depends on its panel genes alone.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from plainqtl.runtime.lazy import lazy
from plainqtl.stats.projection import is_constant

_TIE = 1e-9  # scores that differ by less than this share are equal


class Training:
    """A gene that is constant here, or `ignored`, has the deviation 0, and zeros in Z."""

    def __init__(self, values: np.ndarray, ignored: np.ndarray | bool = False) -> None:
        self.mean = values.mean(axis=1)
        self.deviation = np.where(is_constant(values) | ignored, 0, values.std(axis=1))
        self.z = self.scaled(values)
        self.samples = values.shape[1]

    def scaled(self, values: np.ndarray) -> np.ndarray:
        divisors = np.where(self.deviation > 0, self.deviation, np.inf)
        return (values - self.mean[:, None]) / divisors[:, None]

    @lazy
    def gram(self) -> np.ndarray:
        """Z′Z."""
        return self.z.T @ self.z

    @lazy
    def spectrum(self) -> tuple[np.ndarray, np.ndarray]:
        """λ and V, where Z′Z/N = V diag(λ) V′."""
        values, vectors = np.linalg.eigh(self.gram / self.samples)
        return np.maximum(values, 0), vectors


class Imputer(Protocol):
    def mixing(self, measured: np.ndarray) -> np.ndarray:
        """[training samples, new samples] w, from the scaled [panel genes, new samples]."""


@dataclass(frozen=True)
class Linear:
    """w = D′(D Z_S′ + shift·I)⁻¹ y_S. Ridge regression has D = Z_S."""

    panel_rows: np.ndarray  # Z_S
    directions: np.ndarray  # D
    shift: float

    def mixing(self, measured: np.ndarray) -> np.ndarray:
        system = self.directions @ self.panel_rows.T + self.shift * np.eye(len(measured))
        return self.directions.T @ np.linalg.solve(system, measured)


@dataclass(frozen=True)
class Rules:
    """A ranking has `size` genes: those `included`, in order, and then some of the `candidates`."""

    size: int
    included: np.ndarray
    candidates: np.ndarray  # [genes], False for the included ones

    def ranking(self, scores: np.ndarray) -> np.ndarray:
        """With the candidates of the largest scores."""
        candidates = np.flatnonzero(self.candidates)
        best = candidates[largest_first(scores[candidates])]
        return np.concatenate([self.included, best])[: self.size]


def largest_first(scores: np.ndarray) -> np.ndarray:
    """The order of falling finite scores. Those that only rounding sets apart keep their order."""
    order = np.argsort(-scores, kind="stable")
    falling = scores[order]
    is_lower = falling[1:] < falling[:-1] - _TIE * np.abs(falling[:-1])
    level = np.concatenate([[0], np.cumsum(is_lower)])[: len(order)]
    return order[np.lexsort((order, level))]


def first_largest(scores: np.ndarray) -> np.ndarray:
    """Along the last axis, the first place whose score is the largest but for rounding."""
    largest = scores.max(axis=-1, keepdims=True)
    return np.argmax(scores >= largest - _TIE * np.abs(largest), axis=-1)
