"""Counted dominance sums: how many rows lie below each corner.

A corner is a vector q of counts. Row i lies below it if ordinal[j, i] < q[j] for all j.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_batching import custom_vmap

from .._numerics.arrays import (
    blocks,
    cumulative,
    index,
    iota,
    matmul,
    pad_rows,
    real,
    sums_before,
    take,
    tiled,
    total,
)
from .._runtime import loops
from .._runtime.budget import by_platform, fence, rows_per_tile
from .permutations import along, scatter
from .sample import Sample

_FEW = 2048  # rows up to which one sample does not repay the compilation of the fastest kernel
_BITS = np.uint32(1) << np.arange(32, dtype=np.uint32)


def counts_before(counts: Array, most: int) -> Array:
    """For each row, the sum of those before. Float32 is faster, and exact below 2²⁴."""
    if most < 2**24:
        return index(sums_before(counts.astype(jnp.float32)[None])[0])
    return cumulative(counts)[:-1]


class _Level:
    """One base-32 digit of a permutation, as a bit set for each chunk of 32 places.

    The values are grouped by their higher digits. Being a permutation, every group
    before a given one has each digit equally often, so no group needs a table of its own.
    """

    def __init__(self, values: Array, shift: int, radix: int) -> None:
        self.shift, self.radix, self.values = shift, radix, values.reshape(-1, 32)
        digits = self._digit(self.values)
        self.clear = [
            jnp.where(digits >> bit & 1 == 0, _BITS, 0).sum(1, keepdims=True, dtype=jnp.uint32)
            for bit in range((radix - 1).bit_length())
        ]
        self.sets = self._less(iota(radix + 1)[None])
        self.before = counts_before(
            fence(lambda: index(lax.population_count(self.sets))), len(values)
        )

    def _digit(self, value: Array) -> Array:
        return value >> self.shift & (63 if self.radix > 32 else 31)

    def _less(self, t: Array) -> Array:
        """For each chunk, the set of its places whose digit is below t."""
        less = jnp.zeros((len(self.values), 1), jnp.uint32)
        for bit, clear in enumerate(self.clear):
            less = jnp.where(t >> bit & 1 == 1, clear | less, clear & less)
        return jnp.where(t == self.radix, ~np.uint32(0), less)

    def descend(
        self, place: Array | None = None, limit: Array | None = None
    ) -> tuple[Array, Array]:
        """How many values before `place`, in the group of `limit`, have a smaller digit;
        and that place once the values are grouped by this digit too. By default, for the
        values themselves, which needs fewer lookups."""
        own = place is None or limit is None
        place = iota(self.values.size).reshape(-1, 32) if place is None else place
        limit = self.values if limit is None else limit
        chunk, digit = place >> 5, self._digit(limit)
        earlier = (np.uint32(1) << (place & 31).astype(jnp.uint32)) - np.uint32(1)
        share = (limit >> self.shift) - digit >> 5 << self.shift

        def below(t: Array) -> Array:
            at = chunk * (self.radix + 1) + t
            less = self._less(t) if own else take(self.sets.ravel(), at)
            whole = take(self.before.ravel(), at) if self.shift else chunk * t
            return whole + index(lax.population_count(less & earlier)) - share * t

        smaller = fence(lambda: below(digit))
        moved = fence(lambda: (limit >> self.shift << self.shift) + below(digit + 1) - smaller)
        return smaller.ravel(), moved.ravel()


def _count_plane(ordinal: Array, corners: Array | None) -> Array:
    """Two columns, in O((n + m) log n): a wavelet tree over the y-ranks, taken in x-order."""
    n = ordinal.shape[1]
    size = max(n // 32 * 32 + 32, 96)
    values = jnp.append(scatter(*ordinal), iota(size)[n:])
    top = ((size - 1).bit_length() - 2) // 5 * 5  # the first digit may have six bits
    found = jnp.ones(size, jnp.int32) if corners is None else jnp.zeros_like(corners[0])
    place = None if corners is None else corners[0]
    for shift in range(top, -1, -5):
        level = _Level(values, shift, (size - 1 >> top) + 1 if shift == top else 32)
        smaller, moved = level.descend()
        if corners is None:
            found += scatter(values, smaller)
        else:
            smaller, place = level.descend(place, corners[1])
            found += smaller
        values = scatter(moved, values)
    return take(fence(lambda: found), ordinal[1]) if corners is None else found


def passed(corners: Array, size: int) -> Array:
    """For each rank from 0 to `size`, how many of a column's corners (d, m) are no larger."""
    marks = jax.vmap(lambda axis: jnp.zeros(size + 1, jnp.int32).at[axis].add(1))(corners)
    return jnp.cumsum(marks, 1, dtype=jnp.int32)


def _unions(sets: Array) -> Array:
    """Running unions of disjoint bit sets. On a CPU a loop is ten times as fast as `cumsum`."""
    return by_platform(
        lambda: loops.scan(lambda before, one: (before | one,) * 2, sets[0], sets)[1],
        lambda: jnp.cumsum(sets, 0, dtype=jnp.uint32),
    )


def _sets_up_to(ranks: Array, top: int) -> Array:
    """(top + 1, d, words) which of the rows (32·words, d) lie below each rank, as bits."""
    words, d = len(ranks) // 32, ranks.shape[1]
    rows, bits = iota(32 * words)[:, None], np.tile(_BITS, words)[:, None]
    marks = jnp.zeros((top + 1, d, words), jnp.uint32)
    return _unions(marks.at[ranks + 1, iota(d), rows // 32].add(bits, mode="drop"))


def _sets_below(ranks: Array, corners: Array, top: int) -> Array:
    """The same at corners (d, m): (d, m, words)."""
    sets, d = _sets_up_to(ranks, top), len(corners)
    return take(sets.reshape(-1, sets.shape[2]), corners * d + iota(d)[:, None])


def row_sets(sample: Sample) -> Array:
    """(d, words, size) the rows at or below each row, as bits. A pair of columns is an AND away."""
    size = sample.size
    ranks = jnp.pad(sample.ordinal.T, ((0, -size % 32), (0, 0)), constant_values=size)
    return fence(lambda: _sets_below(ranks, sample.high, size).mT)


class Sides(NamedTuple):
    """For each row of each column, the rows on either side of it, as bits (d, words, size)."""

    below: Array
    untied: Array
    share_untied: Array  # (d, size)

    @classmethod
    def of(cls, sample: Sample) -> "Sides":
        size, (low, high) = sample.size, (sample.low, sample.high)
        ranks = jnp.pad(sample.ordinal.T, ((0, -size % 32), (0, 0)), constant_values=size)
        below, up_to = jnp.split(_sets_below(ranks, jnp.hstack([low, high]), size).mT, 2, -1)
        return fence(
            lambda: cls(below, ~(below ^ up_to), real(sample.n - high + low) / sample.total)
        )

    def concordance(self, n: Array) -> Array:
        """As the function of that name, for the sides of two columns."""
        untied = self.untied[0] & self.untied[1]
        opposed = (self.below[0] ^ self.below[1]) & untied
        counts = index(lax.population_count(untied)) - 2 * index(lax.population_count(opposed))
        return sum(counts) - (32 * len(untied) - n)  # the padding lies above every row


def _count_space(ordinal: Array, corners: Array) -> Array:
    """Any dimension, in O(d·n·m / 32): intersect bit sets, a tile of rows at a time."""
    (d, n), m = ordinal.shape, corners.shape[1]
    top = n
    if 2 * m < n:  # only the order among the corners matters, and that needs a shorter table
        coarse = passed(corners, n)
        ordinal, corners, top = along(coarse, ordinal), along(coarse, corners), m
    words = min(-(-n // 32), rows_per_tile(d * max(top, m)))

    def tile(found: Array, ranks: Array) -> tuple[Array, None]:
        sets = _sets_below(ranks, corners, top)
        common = lax.reduce(sets, ~np.uint32(0), lax.bitwise_and, (0,))
        return found + lax.population_count(common).sum(1, dtype=jnp.int32), None

    return loops.scan(tile, jnp.zeros_like(corners[0]), blocks(ordinal.T, 32 * words, top))[0]


def _count_strips(ordinal: Array, corners: Array) -> Array:
    """Two columns, in O(n²/32) and few kernels: a bit set for each y and each strip of 32 x's."""
    n = ordinal.shape[1]
    strips, (x, y) = n // 32 + 1, corners
    by_x = pad_rows(jnp.append(scatter(*ordinal), n), 32)
    sets = _sets_up_to(by_x[:, None], n)[:, 0]
    earlier = np.tri(strips, k=-1, dtype=np.float32).T
    whole = matmul(lax.population_count(sets).astype(jnp.float32), earlier)
    at, part = y * strips + (x >> 5), take(jnp.asarray(_BITS - 1), x & 31)
    return index(take(whole.ravel(), at)) + index(
        lax.population_count(take(sets.ravel(), at) & part)
    )


def _unless_many(few: Callable[..., Array], many: Callable[..., Array], most: int) -> Any:
    """`few`, unless `vmap` makes more than `most` of it."""

    def mapped(size: int, batched: list[Any], *arguments: Any) -> tuple[Array, bool]:
        axes = jax.tree.map(lambda on: 0 if on else None, tuple(batched))
        f, g = jax.vmap(few, axes), jax.vmap(many, axes)
        return (_unless_many(f, g, most // size) if size <= most else g)(*arguments), True

    chosen = custom_vmap(few)
    chosen.def_vmap(mapped)
    return chosen


def _count(kernel: Callable[..., Array], sample: Sample, corners: Array | None) -> Array:
    if corners is not None:
        return kernel(sample.ordinal, corners.reshape(sample.dim, -1)).reshape(corners.shape[1:])
    if kernel is not _count_plane:
        return kernel(sample.ordinal, sample.high)
    return sample.by_ties(lambda s: kernel(s.ordinal, None), lambda s: kernel(s.ordinal, s.high))


@jax.jit
def count(sample: Sample, corners: Array | None = None) -> Array:
    """The rows below each corner (d, ...), or at or below each row of the sample."""
    if sample.dim != 2 or sample.size > _FEW:
        return _count(_count_plane if sample.dim == 2 else _count_space, sample, corners)
    few, many = (functools.partial(_count, kernel) for kernel in (_count_strips, _count_plane))
    ranks = dataclasses.replace(sample, weights=None)  # `custom_vmap` has no reverse derivative
    return _unless_many(few, many, (_FEW // sample.size) ** 2)(ranks, corners)


def share(sample: Sample, corners: Array | None = None) -> Array:
    """The empirical copula at the corners."""
    return real(count(sample, corners)) / real(sample.n)


def share_and_slopes(sample: Sample, corners: Array) -> tuple[Array, Array]:
    """The empirical copula (m,) at the corners, and estimates (d, m) of its derivatives.

    These are differences over about ±n^(−1/2), slid inwards at the edges (Rémillard and
    Scaillet 2009) and widened to whole runs of ties. They lie in [0, 1].
    """
    d, n = sample.dim, sample.n
    width = jnp.minimum(2 * index(jnp.round(jnp.sqrt(real(n)))), n)
    start = jnp.clip(corners - width // 2, 0, n - width)
    low, high = sample.run_at(start)[0], sample.run_at(start + width - 1)[1]
    # One count serves 2d + 1 sets of corners: each column moved down, then up, then none.
    down, up = (np.eye(d, 2 * d + 1, k, dtype=bool)[..., None] for k in (0, d))
    moved = jnp.where(down, low[:, None], jnp.where(up, high[:, None], corners[:, None]))
    below = count(sample, moved)
    return real(below[-1]) / real(n), real(below[d:-1] - below[:d]) / real(high - low)


def count_cell(sample: Sample) -> Array:
    """For each row of two columns, the counts at the four corners of its cell, added.

    A quarter of this counts the rows below it, with half of each tie.
    """

    def four_corners(s: Sample) -> Array:
        return total(total(fence(lambda: count(s, cell(s.low, s.high)))))

    if sample.runs is not None and sample.size <= _FEW:
        return four_corners(sample)
    # Without ties, only one corner counts the row itself.
    return sample.by_ties(lambda s: 4 * count(s) - 3, four_corners)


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
    cells = along(passed(axes, sample.size), sample.ordinal)
    table = jnp.zeros((g,) * d, jnp.int32).at[tuple(cells)].add(1, mode="drop")
    for _ in range(d):  # each round sums the first axis, and moves it last
        table = (counts_before(table.reshape(g, -1), sample.size) + table.reshape(g, -1)).T
    return table.reshape((g,) * d)


def checkerboard(sample: Sample, u: Array) -> Array:
    """The empirical copula at u (d, m), with each row spread evenly over its cell."""
    n = real(sample.n)
    if sample.dim == 2:  # bilinear between the counts at the corners of the cell
        start, stop = sample.run_at(index(n * u))
        part = (n * u - real(start)) / real(stop - start)
        by_x, by_y = jnp.stack([1 - part, part], 1)
        return (share(sample, cell(start, stop)) * by_x[:, None] * by_y).sum((0, 1))
    low, size = real(sample.low), real(sample.high - sample.low)
    return tiled(
        lambda point: sample.mean(jnp.clip((n * point[:, None] - low) / size, 0, 1).prod(0)),
        u.T,
        rows_per_tile(low.size),
    )
