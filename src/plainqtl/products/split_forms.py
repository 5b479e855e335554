"""‖Rx‖² for imputed dosages, as ‖Rc + Re‖²: the calls c by their plan, the deviations e in int16.

Text files give dosages in thousandths, so e is exact as whole numbers. R's diagonal is kept apart,
and the rest of each of its rows is rounded to 16 bits. That rounding meets only e, which is small,
so the result is about as accurate as in float32. Most x86 CPUs multiply int16 twice as fast.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from plainqtl.products import instructions, simd
from plainqtl.products.kernels import load_tile, run_step
from plainqtl.products.operands import LARGEST_NARROW, WIDTH, Root
from plainqtl.products.plan import Plan
from plainqtl.runtime.aligned import aligned_zeros
from plainqtl.runtime.emit import repeated
from plainqtl.runtime.jit import summing_kernel
from plainqtl.runtime.lazy import once

_PER_UNIT = 1000
_OFF_THE_GRID = 3e-4  # thousandths; float32 is good to half of that
_VARIANTS = 6  # of one pass over a tile: their sums fill the registers
_LARGEST_SUM = 2**31 - 1


class Thousandths(NamedTuple):
    """A block's deviations."""

    values: np.ndarray  # int16 [variants between rows of zeros, an even number of samples]
    lengths: np.ndarray  # [variants] ‖e‖, or infinity if e is not in thousandths


@summing_kernel
def in_thousandths(dosages: np.ndarray, calls: np.ndarray) -> Thousandths:
    variants, samples = dosages.shape
    values = np.zeros((1 + variants + _VARIANTS, samples + samples % 2), np.int16)
    lengths = np.empty(variants)
    for variant in range(variants):
        x, c, e = dosages[variant], calls[variant], values[1 + variant]
        squares = np.float32(0)
        others = np.int32(0)
        for i in range(samples):
            scaled = (x[i] - np.float32(c[i])) * np.float32(_PER_UNIT)
            nearest = np.rint(scaled)
            e[i] = np.int32(nearest)
            squares += nearest * nearest
            others |= np.int32(abs(scaled - nearest) > np.float32(_OFF_THE_GRID))
        lengths[variant] = np.inf if others else np.sqrt(squares)
    return Thousandths(values, lengths)


class NarrowRoot(NamedTuple):
    """A `Root` without its diagonal, tile by tile."""

    pairs: np.ndarray  # int16 [panels, pairs of samples, lanes, 2]: a panel's sums fit in registers
    units: np.ndarray  # [tiles, WIDTH] what 1 stands for in each row, over a thousand
    diagonal: np.ndarray  # [tiles, WIDTH], over a thousand
    longest_deviation: float  # with a longer e, a sum could overflow


def narrowed(root: Root) -> NarrowRoot:
    def make() -> NarrowRoot:
        lanes = instructions.lanes_of_sums()
        count = ((root.heights + 1) // 2).sum()
        pairs = aligned_zeros((WIDTH // lanes, count, lanes, 2), np.int16)
        return _narrow(root.heights, root.tiles, pairs)

    return once(root.memory, narrowed, make)


@summing_kernel
def _narrow(heights: np.ndarray, tiles: np.ndarray, pairs: np.ndarray) -> NarrowRoot:
    units = np.empty((len(heights), WIDTH), np.float32)
    diagonal = np.zeros((len(heights), WIDTH), np.float32)
    panels, _, lanes, _ = pairs.shape
    longest = 1.0
    top = first_pair = 0
    for tile, height in enumerate(heights):
        own = tiles[top : top + height].copy()
        for lane in range(max(0, WIDTH - height), WIDTH):
            diagonal[tile, lane] = own[height - WIDTH + lane, lane] / _PER_UNIT
            own[height - WIDTH + lane, lane] = 0
        largest = np.full(WIDTH, 1e-30, np.float32)
        for sample in range(height):
            for lane in range(WIDTH):
                largest[lane] = max(largest[lane], abs(own[sample, lane]))
        scales = np.float32(LARGEST_NARROW - 1) / largest
        squares = np.zeros(WIDTH, np.float32)
        for sample in range(height):
            for panel in range(panels):
                for place in range(lanes):
                    lane = panel * lanes + place
                    value = np.rint(own[sample, lane] * scales[lane])
                    pairs[panel, first_pair + sample // 2, place, sample % 2] = np.int32(value)
                    squares[lane] += value * value
        for lane in range(WIDTH):
            units[tile, lane] = 1 / (scales[lane] * _PER_UNIT)
            longest = max(longest, np.sqrt(squares[lane]))
        top += height
        first_pair += (height + 1) // 2
    return NarrowRoot(pairs, units, diagonal, 0.99 * _LARGEST_SUM / longest)


@summing_kernel
def split_forms(
    plan: Plan,
    order: np.ndarray,
    firsts: np.ndarray,
    heights: np.ndarray,
    tiles: np.ndarray,
    table: np.ndarray,
    narrow: NarrowRoot,
    deviations: np.ndarray,
    first_variant: int,
    step_of: np.ndarray,
) -> np.ndarray:
    """`plan` is that of the calls. `step_of` starts at the block's `first_variant`."""
    first_row = 1 + first_variant
    out = np.zeros(len(step_of))
    of_calls = np.empty((len(plan.results), WIDTH), np.float32)
    sums = np.empty((_VARIANTS, WIDTH), np.int32)
    panels, _, lanes, _ = narrow.pairs.shape
    top = first_pair = 0
    for tile, height in enumerate(heights):
        load_tile(tiles, top, height, table, WIDTH)
        for step in order:
            result = run_step(plan, step, firsts[tile, step], table, simd.zeros(table))
            simd.store(of_calls, step * WIDTH, result)
        units = simd.load(narrow.units, tile * WIDTH)
        diagonal = simd.load(narrow.diagonal, tile * WIDTH)
        for start in range(0, len(out), _VARIANTS):
            for panel in range(panels):
                beyond_diagonal = WIDTH - (panel + 1) * lanes
                samples = max(0, height - beyond_diagonal)
                pairs = narrow.pairs[panel, first_pair : first_pair + (samples + 1) // 2]
                _multiply(deviations, first_row + start, pairs, sums, panel * lanes)
            for variant in range(start, min(start + _VARIANTS, len(out))):
                # A short first tile reaches into the row before, where its diagonal is zero.
                own = (first_row + variant) * deviations.shape[1] + height - WIDTH
                total = simd.load(of_calls, np.int64(step_of[variant]) * WIDTH)
                rest = simd.load_as_floats(sums, (variant - start) * WIDTH, total)
                total = simd.add_product(total, rest, units)
                on_diagonal = simd.load_as_floats(deviations, own, total)
                total = simd.add_product(total, on_diagonal, diagonal)
                out[variant] += simd.sum_of_squares(total)
        top += height
        first_pair += (height + 1) // 2
    return out


@intrinsic
def _multiply(_: Any, deviations: Any, start: Any, pairs: Any, sums: Any, first: Any) -> Any:
    """sums[v, first + lane] ← Σ deviations[start + v, i] · pairs[i // 2, lane, i % 2]."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        left, right, out = (
            context.make_array(signature.args[place])(context, builder, arguments[place])
            for place in (0, 2, 3)
        )
        word, index = ir.IntType(32), ir.IntType(64)
        lanes = instructions.lanes_of_sums()
        longs, shorts = ir.VectorType(word, lanes), ir.VectorType(ir.IntType(16), 2 * lanes)

        def address(array: Any, words: Any, kind: Any) -> Any:
            place = builder.gep(builder.bitcast(array.data, word.as_pointer()), [words])
            return builder.bitcast(place, kind.as_pointer())

        stride = builder.lshr(builder.extract_value(left.shape, 1), index(1))
        rows = [builder.mul(builder.add(arguments[1], index(v)), stride) for v in range(_VARIANTS)]
        totals = [cgutils.alloca_once_value(builder, longs(None)) for _ in rows]
        with cgutils.for_range(builder, builder.extract_value(right.shape, 0)) as loop:
            at = builder.mul(loop.index, index(lanes))
            of_root = builder.load(address(right, at, shorts), align=4)
            for row, total in zip(rows, totals, strict=True):
                pair = builder.load(address(left, builder.add(row, loop.index), word))
                spread = builder.bitcast(repeated(builder, pair, lanes), shorts)
                products = instructions.paired_products(builder, spread, of_root)
                builder.store(builder.add(builder.load(total), products), total)
        for v, total in enumerate(totals):
            target = address(out, builder.add(index(v * WIDTH), arguments[4]), longs)
            builder.store(builder.load(total), target, align=4)

    return types.void(deviations, types.int64, pairs, sums, types.int64), emit
