"""What the kernels can make of each variant's r² with many vectors, without ever storing them.

A reducer cuts the variants into *segments*, and gives one number for each segment and vector. Its
`start` lays out a *state* for the kernels, which then call that state's `fold` with each step's r²,
one tile of vectors at a time. A new reducer is such a pair, and a line in `_FOLDS`.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from numba import types
from numba.extending import overload

from plainqtl.products import simd
from plainqtl.products.operands import WIDTH, aligned_zeros
from plainqtl.runtime.jit import kernel


class Steps(NamedTuple):
    """Which step computes each of some consecutive variants. Copies of a variant share a step."""

    first: int  # the first variant's row in the block
    step_of: np.ndarray  # −1 for a variant that is left out
    total: int

    def gather(self, values: np.ndarray) -> np.ndarray:
        """As float32 by step, from a value or a row for each variant."""
        by_step = np.zeros((self.total + 1, *values.shape[1:]), np.float32)
        by_step[self.step_of] = values
        return by_step[:-1]

    def in_segments(self, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each step, the distinct segments that hold its variants, as linked lists.

        Returns each step's first entry; the entries, as (segment, next entry); and each variant's
        entry. −1 ends a list, and marks a variant that is in no segment.
        """
        rows = self.first + np.arange(len(self.step_of))
        segments = np.searchsorted(edges, rows, "right") - 1
        segments[rows >= edges[-1]] = -1
        return _link(self.step_of, segments, self.total)


@kernel
def _link(
    step_of: np.ndarray, segments: np.ndarray, steps: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    heads = np.full(steps, -1, np.int32)
    entries = np.zeros((len(segments), 2), np.int32)
    entry_of = np.full(len(segments), -1, np.int32)
    for variant in range(len(segments)):
        step = step_of[variant]
        if step < 0 or segments[variant] < 0:
            continue
        if heads[step] < 0 or entries[heads[step], 0] != segments[variant]:
            entries[variant, 0] = segments[variant]
            entries[variant, 1] = heads[step]
            heads[step] = variant
        entry_of[variant] = heads[step]
    return heads, entries, entry_of


class Reducer(Protocol):
    def start(self, steps: Steps, tiles: int) -> Any:
        """A named tuple of arrays, whose `out` is [segments, tiles · WIDTH]."""


@dataclass(frozen=True)
class Largest:
    """The largest r² between consecutive `edges`, which are rows of the block."""

    edges: np.ndarray

    def start(self, steps: Steps, tiles: int) -> "LargestState":
        heads, entries, _ = steps.in_segments(self.edges)
        out = aligned_zeros((len(self.edges) - 1, tiles * WIDTH), np.float32)
        return LargestState(heads, entries, out)


class LargestState(NamedTuple):
    heads: np.ndarray
    entries: np.ndarray
    out: np.ndarray


def _fold_largest(state: Any, step: Any, tile: Any, r2: Any) -> None:
    entry = state.heads[step]
    while entry >= 0:
        segment = np.int64(state.entries[np.uint32(entry), 0])
        place = segment * state.out.shape[1] + tile * WIDTH
        simd.store(state.out, place, simd.maximum(r2, simd.load_like(state.out, place, r2)))
        entry = state.entries[np.uint32(entry), 1]


@dataclass(frozen=True)
class SumOfPowers:
    """Σ factor · 2^(c₁r² + c₂r⁴ + c₃r⁶ + c₄r⁸) between consecutive `edges`.

    Each variant has a factor and four coefficients. Equal variants must have equal coefficients.
    """

    edges: np.ndarray
    factors: np.ndarray
    coefficients: np.ndarray

    def start(self, steps: Steps, tiles: int) -> "PowersState":
        heads, entries, entry_of = steps.in_segments(self.edges)
        inside = entry_of >= 0
        factors = np.bincount(entry_of[inside], self.factors[inside], len(entries))
        out = aligned_zeros((len(self.edges) - 1, tiles * WIDTH), np.float32)
        coefficients = steps.gather(self.coefficients)
        return PowersState(heads, entries, factors.astype(np.float32), coefficients, out)


class PowersState(NamedTuple):
    heads: np.ndarray
    entries: np.ndarray
    factors: np.ndarray  # by entry: the sum over a step's copies in one segment
    coefficients: np.ndarray  # by step
    out: np.ndarray


def _fold_powers(state: Any, step: Any, tile: Any, r2: Any) -> None:
    c = state.coefficients
    power = simd.power_of_two(simd.quartic(r2, c[step, 0], c[step, 1], c[step, 2], c[step, 3]))
    entry = state.heads[step]
    while entry >= 0:
        segment = np.int64(state.entries[np.uint32(entry), 0])
        place = segment * state.out.shape[1] + tile * WIDTH
        factor = state.factors[np.uint32(entry)]
        so_far = simd.load_like(state.out, place, r2)
        simd.store(state.out, place, simd.add_scaled(so_far, factor, power))
        entry = state.entries[np.uint32(entry), 1]


_FOLDS = {LargestState: _fold_largest, PowersState: _fold_powers}


def fold(state: Any, step: Any, tile: Any, r2: Any) -> None:
    """Add a step's r² with the vectors from that tile on to a state, or to each of a tuple of them.

    Only kernels can call it: numba puts the right body in its place as it compiles them.
    """
    raise TypeError("fold can only be called from a kernel")


def _fold_each(state: Any, step: Any, tile: Any, r2: Any) -> None:
    fold(state[0], step, tile, r2)
    fold(state[1:], step, tile, r2)


def _fold_none(state: Any, step: Any, tile: Any, r2: Any) -> None:
    """The end of a tuple."""


@overload(fold, jit_options={"forceinline": True, "error_model": "numpy"})
def _choose_fold(state: Any, step: Any, tile: Any, r2: Any) -> Any:
    if isinstance(state, types.BaseNamedTuple):
        return _FOLDS[state.instance_class]
    return _fold_each if len(state) else _fold_none
