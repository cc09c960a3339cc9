"""Counted dominance sums: how many rows lie below each corner.

A corner is a vector q of counts. Row i lies below it if ordinal[j, i] < q[j] for all j.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._numerics.arrays import blocks, cumulative, index, iota, real, take, tiled, total
from .._numerics.budget import rows_per_tile
from .sample import Sample, along

_BITS = np.uint32(1) << np.arange(32, dtype=np.uint32)


def _running_counts(counts: Array, most: int) -> Array:
    """Sums of the first 0, 1, … rows. Float32 products are faster, and exact below 2²⁴."""
    if most < 2**24:
        return index(cumulative(counts.astype(jnp.float32)))
    return jnp.cumsum(jnp.pad(counts, ((1, 0), (0, 0))), 0, dtype=jnp.int32)


def _digit_sets(digits: Array, radix: int) -> Array:
    """Word [c, t] has bit i set if digits[32·c + i] < t, for t = 0, …, radix."""
    limits = jnp.arange(radix + 1, dtype=jnp.uint32)
    less = jnp.zeros((len(digits) // 32, 1), jnp.uint32)
    for bit in range(min(radix.bit_length(), 5)):
        clear = jnp.where(digits.reshape(-1, 32) >> bit & 1 == 0, _BITS, 0)
        clear = clear.sum(1, keepdims=True, dtype=jnp.uint32)
        less = jnp.where(limits >> bit & 1 == 1, clear | less, clear & less)
    return jnp.where(limits == 32, ~np.uint32(0), less)


def _count_plane(ordinal: Array, corners: Array | None) -> Array:
    """Two columns, in O((n + m) log n): a wavelet tree over the y-ranks, in base 32.

    The y-ranks start in x-order. Each level counts, among the values that share a
    corner's higher digits and come before it, those whose next digit is smaller; then
    it groups the values by that digit. They are a permutation, so group sizes are known.
    """
    n = ordinal.shape[1]
    places = iota(n // 32 * 32 + 32)
    values = places.at[ordinal[0]].set(ordinal[1], unique_indices=True, mode="promise_in_bounds")
    place, limit = ordinal if corners is None else corners
    found = jnp.full_like(place, corners is None)  # a row counts itself
    for shift in reversed(range(0, n.bit_length(), 5)):
        radix = min((len(places) - 1 >> shift) + 1, 32)
        sets = _digit_sets(values >> shift & 31, radix)
        before = _running_counts(index(lax.population_count(sets)), n) if shift else None
        level = (sets, before, shift)
        smaller, place = _descend(*level, place, limit)
        found += smaller
        if shift:
            moved = _descend(*level, places, values)[1]
            values = places.at[moved].set(values, unique_indices=True, mode="promise_in_bounds")
    return found


def _descend(
    sets: Array, before: Array | None, shift: int, place: Array, limit: Array
) -> tuple[Array, Array]:
    """One level: the count that it settles, and the place in the next level's order."""
    chunk, digit = place >> 5, limit >> shift & 31
    earlier = (np.uint32(1) << (place & 31).astype(jnp.uint32)) - np.uint32(1)
    share = limit >> shift >> 5 << shift  # how often each digit occurs in earlier groups

    def below(t: Array) -> Array:
        at = chunk * sets.shape[1] + t
        whole = chunk * t if before is None else take(before.ravel(), at)
        return whole + index(lax.population_count(take(sets.ravel(), at) & earlier)) - share * t

    smaller = below(digit)
    return smaller, (limit >> shift << shift) + below(digit + 1) - smaller


def _count_space(ordinal: Array, corners: Array) -> Array:
    """Any dimension, in O(d·n·m / 32): intersect bit sets, a tile of rows at a time."""
    d, n = ordinal.shape
    words = min(-(-n // 32), rows_per_tile(d * max(n, corners.shape[1])))
    rows = iota(32 * words)

    def tile(found: Array, ranks: Array) -> tuple[Array, None]:
        def column(ranks: Array) -> Array:
            marks = jnp.zeros((n + 1, words), jnp.uint32)
            marks = marks.at[ranks + 1, rows // 32].set(np.tile(_BITS, words), mode="drop")
            return jnp.cumsum(marks, 0, dtype=jnp.uint32)

        sets = along(jax.vmap(column, 1)(ranks), corners)
        common = lax.reduce(sets, ~np.uint32(0), lax.bitwise_and, (0,))
        return found + lax.population_count(common).sum(1, dtype=jnp.int32), None

    return lax.scan(tile, jnp.zeros_like(corners[0]), blocks(ordinal.T, 32 * words, n))[0]


@jax.jit
def count(sample: Sample, corners: Array | None = None) -> Array:
    """The rows below each corner (d, ...), or at or below each row of the sample."""
    if corners is None and (sample.runs is not None or sample.dim != 2):
        corners = sample.high
    if corners is None:
        return _count_plane(sample.ordinal, None)
    kernel = _count_plane if sample.dim == 2 else _count_space
    return kernel(sample.ordinal, corners.reshape(sample.dim, -1)).reshape(corners.shape[1:])


def share(sample: Sample, corners: Array | None = None) -> Array:
    """The empirical copula at the corners."""
    return real(count(sample, corners)) / sample.n


def slopes(sample: Sample, corners: Array) -> Array:
    """Estimates (d, m) of the copula's partial derivatives at the corners.

    Differences of Cₙ over about ±n^(−1/2), slid inwards at the edges (Rémillard and
    Scaillet 2009) and widened to whole runs of ties. They lie in [0, 1].
    """
    n, width = sample.n, min(2 * round(sample.n**0.5), sample.n)
    start = jnp.clip(corners - width // 2, 0, n - width)
    ends = jnp.stack([sample.run_at(start)[0], sample.run_at(start + width - 1)[1]], 1)
    moved = np.eye(sample.dim, dtype=bool)[:, :, None, None]
    below = count(sample, jnp.where(moved, ends, corners[:, None, None]))
    return real(below[:, 1] - below[:, 0]) / real(ends[:, 1] - ends[:, 0])


def count_cell(sample: Sample) -> Array:
    """For each row of two columns, the counts at the four corners of its cell, added.

    A quarter of this counts the rows below it, with half of each tie.
    """
    if sample.runs is None:
        return 4 * count(sample) - 3  # only one corner counts the row itself
    return count(sample, cell(sample.low, sample.high)).sum((0, 1), dtype=jnp.int32)


def concordance(sample: Sample) -> Array:
    """For each row of two columns, the rows concordant with it less those discordant."""
    return count_cell(sample) - total(sample.low + sample.high) + sample.n


def cell(start: Array, stop: Array) -> Array:
    """The four corners (2, 2, 2, m) of rectangles with these sides."""
    ends = jnp.stack([start, stop], 1)
    return jnp.stack(jnp.broadcast_arrays(ends[0][:, None], ends[1][None]))


def count_grid(sample: Sample, axes: Array) -> Array:
    """The rows below every corner of the product of d increasing axes, (d, g) → (g,)·d."""
    d, g = axes.shape
    marks = jax.vmap(lambda axis: jnp.zeros(sample.n + 1, jnp.int32).at[axis].add(1))(axes)
    cells = along(jnp.cumsum(marks, 1, dtype=jnp.int32), sample.ordinal)
    table = jnp.zeros((g,) * d, jnp.int32).at[tuple(cells)].add(1, mode="drop")
    for _ in range(d):  # each round sums the first axis, and moves it last
        table = _running_counts(table.reshape(g, -1), sample.n)[1:].T
    return table.reshape((g,) * d)


def checkerboard(sample: Sample, u: Array) -> Array:
    """The empirical copula at u (d, m), with each row spread evenly over its cell."""
    n = sample.n
    if sample.dim == 2:  # bilinear between the counts at the corners of the cell
        start, stop = sample.run_at(index(n * u))
        part = (n * u - real(start)) / real(stop - start)
        by_x, by_y = jnp.stack([1 - part, part], 1)
        return (share(sample, cell(start, stop)) * by_x[:, None] * by_y).sum((0, 1))
    low, size = real(sample.low), real(sample.high - sample.low)
    return tiled(
        lambda point: jnp.clip((n * point[:, None] - low) / size, 0, 1).prod(0).mean(),
        u.T,
        rows_per_tile(low.size),
    )
