"""Real convolution of a power-of-two length, in place, with no reordering and no twisting.

A negacyclic convolution of length 2h is a product of polynomials modulo X**2h + 1. For real
coefficients the remainder modulo X**h - i says everything, and that remainder is the first half
plus i times the second half: the array as it lies. Each butterfly stage splits a remainder
modulo X**2s - c into those modulo X**s -+ sqrt(c), down to single values. These are scaled by
the sequence's spectrum, and the stages are undone.

The remainders form a binary tree, numbered as a heap: node 1 is X**h - i, and node v has the
children 2v and 2v + 1. `roots` holds sqrt(c) for each node.
"""

import numpy as np

from .._arguments import Array
from .._jit import kernel
from ._lanes import (
    LANES,
    add_and_subtract,
    add_scaled,
    deinterleave,
    interleave,
    load,
    load_four,
    load_one,
    load_two,
    merge,
    respond,
    split,
    store,
    zeros,
)
from ._tables import TAIL, Tables

# Complex numbers that go through all their remaining stages together: 16 KiB, for the L1 cache.
_CHUNK = 1024


@kernel
def convolve_rows(rows: Array, out: Array, scratch: Array, tables: Tables) -> None:
    """Convolve each real row of (blocks, n)."""
    n = rows.shape[1]
    x = aligned(scratch, 0, tables.length)
    for block in range(len(rows)):
        for m in range(n):
            x[m] = rows[block, m]
        convolve_in_place(x, n, tables)
        for m in range(n):
            out[block, m] = x[m]


@kernel
def aligned(scratch: Array, index: int, length: int) -> Array:
    """Return the index-th work area of `scratch`, starting on a cache line."""
    start = -np.int64(scratch.ctypes.data // 8) % LANES + index * length
    return scratch[start : start + length]


@kernel
def convolve_in_place(x: Array, n: int, tables: Tables) -> None:
    """Convolve x[:n]. The rest of x, up to the tables' length, is overwritten."""
    length, roots, gains, imaginary, tail = tables
    for m in range(np.uint64(n), np.uint64(length)):
        x[m] = 0.0
    if len(tail) == 0:
        _negacyclic(x, np.int64(0), length // 2, roots, gains, imaginary)
        return
    # X**2s - 1 splits into X**s + 1, which is negacyclic, and X**s - 1, which splits again.
    size = length
    while size > len(tail):
        size //= 2
        _add_and_subtract(x, size)
        _negacyclic(x, size, size // 2, roots, gains, imaginary)
    _multiply_tail(x, tail)
    while size < length:
        _add_and_subtract(x, size)
        size *= 2


@kernel
def _add_and_subtract(x: Array, size: int) -> None:
    for i in range(0, size, 2 * LANES):
        a, b = add_and_subtract(load(x, i, LANES), load(x, size + i, LANES))
        store(x, i, LANES, a)
        store(x, size + i, LANES, b)


@kernel
def _multiply_tail(x: Array, tail: Array) -> None:
    """Multiply x[:32] by the matrix `tail`. Each of a and b holds 16 real sums."""
    a = b = zeros()
    for j in range(TAIL):
        a = add_scaled(a, load(tail, TAIL * j, LANES), load_one(x, j, 0))
        b = add_scaled(b, load(tail, TAIL * j + 2 * LANES, LANES), load_one(x, j, 0))
    store(x, 0, LANES, a)
    store(x, 2 * LANES, LANES, b)


@kernel
def _negacyclic(x: Array, at: int, h: int, roots: Array, gains: Array, imaginary: bool) -> None:
    """Convolve x[at : at + 2h], depth first. Stages go in twos, with one alone on top if odd."""
    top, top_shift = LANES, 3
    while 4 * top <= h:
        top, top_shift = 4 * top, top_shift + 2
    if top < h:
        root = load_one(roots, 1, len(roots) // 2)
        for i in range(at, at + top, LANES):
            a, b = split(load(x, i, h), load(x, i + top, h), root)
            store(x, i, h, a)
            store(x, i + top, h, b)
    chunk = min(h, _CHUNK)
    for start in range(0, h, chunk):
        stop, size, shift = start + chunk, top, top_shift
        while size > LANES:
            if size <= chunk or start & (size - 1) == 0:
                _split_twice(x, at + start, at + stop, h, size, (h + start) >> shift, roots)
            size, shift = size >> 2, shift - 2
        _leaves(x, at + start, at + stop, h, (h + start) // LANES, roots, gains, imaginary)
        while size < top:
            size, shift = size << 2, shift + 2
            if size <= chunk or stop & (size - 1) == 0:
                first = stop - max(size, chunk)
                _merge_twice(x, at + first, at + stop, h, size, (h + first) >> shift, roots)
    if top < h:
        root = load_one(roots, 1, len(roots) // 2)
        for i in range(at, at + top, LANES):
            a, b = merge(load(x, i, h), load(x, i + top, h), root)
            store(x, i, h, a)
            store(x, i + top, h, b)


@kernel
def _split_twice(x: Array, i: int, stop: int, h: int, size: int, node: int, roots: Array) -> None:
    """Split into four each node of this size that starts in [i, stop)."""
    step, gap = size >> 2, len(roots) >> 1
    while i < stop:
        root = load_one(roots, node, gap)
        left, right = load_one(roots, 2 * node, gap), load_one(roots, 2 * node + 1, gap)
        end = i + step
        while i < end:
            a, c = split(load(x, i, h), load(x, i + 2 * step, h), root)
            b, d = split(load(x, i + step, h), load(x, i + 3 * step, h), root)
            a, b = split(a, b, left)
            c, d = split(c, d, right)
            store(x, i, h, a)
            store(x, i + step, h, b)
            store(x, i + 2 * step, h, c)
            store(x, i + 3 * step, h, d)
            i += LANES
        i, node = i + 3 * step, node + 1


@kernel
def _merge_twice(x: Array, i: int, stop: int, h: int, size: int, node: int, roots: Array) -> None:
    """Undo `_split_twice`."""
    step, gap = size >> 2, len(roots) >> 1
    while i < stop:
        root = load_one(roots, node, gap)
        left, right = load_one(roots, 2 * node, gap), load_one(roots, 2 * node + 1, gap)
        end = i + step
        while i < end:
            a, b = merge(load(x, i, h), load(x, i + step, h), left)
            c, d = merge(load(x, i + 2 * step, h), load(x, i + 3 * step, h), right)
            a, c = merge(a, c, root)
            b, d = merge(b, d, root)
            store(x, i, h, a)
            store(x, i + step, h, b)
            store(x, i + 2 * step, h, c)
            store(x, i + 3 * step, h, d)
            i += LANES
        i, node = i + 3 * step, node + 1


@kernel
def _leaves(
    x: Array, i: int, stop: int, h: int, node: int, roots: Array, gains: Array, imaginary: bool
) -> None:
    """The last three stages, the scaling and the way back, on two nodes of 8 at a time.

    Interleaving brings the two halves of every node into the same lanes of two vectors.
    """
    gap = len(roots) >> 1
    while i < stop:
        first, second = load_two(roots, node, gap), load_four(roots, 2 * node, gap)
        third = load(roots, 4 * node, gap)
        a, b = interleave(load(x, i, h), load(x, i + LANES, h))
        a, b = split(a, b, first)
        a, b = interleave(a, b)
        a, b = split(a, b, second)
        a, b = interleave(a, b)
        a, b = split(a, b, third)
        a, b = respond(a, b, load(gains, 4 * node, gap), imaginary)
        a, b = merge(a, b, third)
        a, b = deinterleave(a, b)
        a, b = merge(a, b, second)
        a, b = deinterleave(a, b)
        a, b = merge(a, b, first)
        a, b = deinterleave(a, b)
        store(x, i, h, a)
        store(x, i + LANES, h, b)
        i, node = i + 2 * LANES, node + 2
