"""Kernels on matrices that are cut into *strips* of 16 columns: [strips, rows, 16].

For some hundreds of samples, LAPACK spends as long on copying and on small triangles as on its
products. In strips every step is one `block_product`, on numbers that already lie in order.
A symmetric matrix is [blocks, 16, 16]: of each strip in turn, the blocks down to the diagonal's.
"""

import numpy as np

from plainqtl.models.block_product import SIDE, block_product
from plainqtl.runtime.aligned import LINE_BYTES, aligned_empty
from plainqtl.runtime.jit import bare_kernel, inlined, prefetch


def strip_count(columns: int) -> int:
    return -(-columns // SIDE)


def cut(rows: np.ndarray, is_lower: bool = False) -> np.ndarray:
    """Into strips, padded with zeros. With `is_lower`, blocks above the diagonal are left unset."""
    out = aligned_empty((strip_count(rows.shape[1]), len(rows), SIDE), rows.dtype)
    _cut(np.ascontiguousarray(rows), is_lower, out)
    return out


@bare_kernel
def _cut(rows: np.ndarray, is_lower: bool, out: np.ndarray) -> None:
    for top in range(0, len(rows), SIDE):
        for strip in range(top // SIDE + 1 if is_lower else len(out)):
            for i in range(top, min(top + SIDE, len(rows))):
                source, target = rows[i, strip * SIDE : (strip + 1) * SIDE], out[strip, i]
                for j in range(len(source)):
                    target[j] = source[j]
                for j in range(len(source), SIDE):
                    target[j] = 0


@bare_kernel
def move_lower(lower: np.ndarray, blocks: np.ndarray, to_blocks: bool) -> None:
    """Between a symmetric matrix's lower triangle and its blocks."""
    index = 0
    for top in range(0, len(lower), SIDE):
        band = lower[top : top + SIDE]
        for first in range(0, top + 1, SIDE):
            block = blocks[index]
            index += 1
            for i in range(len(band)):
                row = band[i, first : min(first + SIDE, top + i + 1)]
                for j in range(len(row)):
                    if not to_blocks:
                        row[j] = block[j, i]
                        continue
                    block[j, i] = row[j]
                    if first == top:
                        block[i, j] = row[j]


@inlined
def _fetch_ahead(block: np.ndarray) -> None:
    for place in range(0, SIDE * SIDE, LINE_BYTES // block.itemsize):
        prefetch(block, place)


@bare_kernel
def add_gram(blocks: np.ndarray, scale: float, strips: np.ndarray, is_lower: bool) -> None:
    """blocks += scale·Y′Y. If Y `is_lower` triangular, its zeros are skipped."""
    index = 0
    for j in range(len(strips)):
        top = j * SIDE if is_lower else 0
        for i in range(j + 1):
            _fetch_ahead(blocks[index])
            block_product(blocks[index], blocks[index], scale, strips[i, top:], strips[j, top:])
            index += 1


@bare_kernel
def mix_strip(
    j: int,
    weights: np.ndarray,
    totals: np.ndarray,
    strips: np.ndarray,
    bounds: np.ndarray,
    rest: np.ndarray,
    spare: np.ndarray,
    out: np.ndarray,
) -> None:
    """Strip j of out[t] ← Σ_k weights[k, t] (totals[k] − Y_k′Y_k). `out` may be `totals`.

    Y_k is the rows of `strips` from bounds[k] to bounds[k + 1], and `weights` are strips too.
    One block of all differences is kept in `rest`, [16, totals, 16], and never leaves the cache.
    """
    for i in range(j + 1):
        index = j * (j + 1) // 2 + i
        for k in range(len(totals)):
            own = slice(bounds[k], bounds[k + 1])
            block_product(rest[:, k], totals[k, index], -1.0, strips[i, own], strips[j, own])
        for group in range(len(weights)):
            mixed = out[group * SIDE : (group + 1) * SIDE]
            for row in range(SIDE):
                # Memory is read ahead a little at a time, behind the products.
                k = group * SIDE + row
                if k < len(totals) and i < j:
                    _fetch_ahead(totals[k, index + 1])
                if k < len(out) and i < j:
                    _fetch_ahead(out[k, index + 1])
                if len(mixed) == SIDE:
                    block_product(mixed[:, index, row], None, 1.0, weights[group], rest[row])
                    continue
                block_product(spare, None, 1.0, weights[group], rest[row])
                for t in range(len(mixed)):
                    for column in range(SIDE):
                        mixed[t, index, row, column] = spare[t, column]


@bare_kernel
def eliminate(blocks: np.ndarray, added: np.ndarray, work: np.ndarray, spare: np.ndarray) -> bool:
    """Whether S = I + blocks + A′A is positive. If so, the lower triangle of `work` becomes R.

    With S = U′U, elimination turns the rows of [S | I] into those of [U | R], and R′R = S⁻¹.
    U is upper and R lower, so they share `work`. For each row i of blocks, with D = R_ii:

        U_ij = D (S_ij − Σ_k<i U_ki′ U_kj)      R_ij = −D Σ_j≤k<i U_ki′ R_kj

    `added` is A and `work` is square, both in strips. `spare` is room for two blocks.
    """
    rest, transposed = spare[0], spare[1]
    for i in range(len(work)):
        top = i * SIDE
        for step in range(len(work)):
            j = (i + step) % len(work)  # the diagonal's block comes first, for D
            out = work[j, top : top + SIDE]
            since = j * SIDE if j < i else 0
            left, right = work[i, since:top], work[j, since:top]
            if j < i:
                block_product(rest, None, -1.0, left, right)
            else:
                block = blocks[j * (j + 1) // 2 + i]
                _fetch_ahead(block)
                block_product(rest, block, -1.0, left, right)
                block_product(rest, rest, 1.0, added[i], added[j])
            if j != i:
                block_product(out, None, 1.0, transposed, rest)
            elif not _eliminate_block(rest, out, transposed):
                return False
    return True


@bare_kernel
def _eliminate_block(block: np.ndarray, root: np.ndarray, transposed: np.ndarray) -> bool:
    """The same for I + block, a row at a time. It gives D and D′."""
    for i in range(SIDE):
        block[i, i] += 1
        for j in range(SIDE):
            root[i, j] = i == j
    for i in range(SIDE):
        if not block[i, i] > 0:
            return False
        scale = 1 / np.sqrt(block[i, i])
        for j in range(SIDE):
            block[i, j] *= scale
            root[i, j] *= scale
            transposed[j, i] = root[i, j]
        for below in range(i + 1, SIDE):
            factor = block[i, below]
            for j in range(SIDE):
                block[below, j] -= factor * block[i, j]
                root[below, j] -= factor * root[i, j]
    return True


@bare_kernel
def join_lower(strips: np.ndarray, out: np.ndarray) -> None:
    """out ← the lower triangle, with zeros above it."""
    for i in range(len(out)):
        row = out[i]
        last = i // SIDE
        for strip in range(last):
            source, target = strips[strip, i], row[strip * SIDE :]
            for j in range(SIDE):
                target[j] = source[j]
        source, target = strips[last, i], row[last * SIDE :]
        for j in range(len(target)):
            target[j] = 0
        for j in range(i % SIDE + 1):
            target[j] = source[j]
