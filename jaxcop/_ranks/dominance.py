"""Weighted dominance sums, Σᵢ wᵢ·1{Rᵢ ≤ r}, for many columns of weights at once.

`dominance` does the sorting once and returns a linear map (n, B) → (m, B), made of row
gathers and small matrix products.
"""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from .._numerics.arrays import (
    blocks,
    even_size,
    iota,
    matmul,
    pad_rows,
    real,
    sums_before,
    sums_in_blocks,
    take,
)
from .._runtime import loops
from .._runtime.budget import require_memory, tuning
from .._runtime.trees import pytree, static
from .permutations import inverse, runs_of, stable_order


@pytree
class _Level:
    """The pairs whose y-ranks first differ in one digit.

    Items that share the higher digits form a group, held in x-order and cut into
    chunks. An item's sum has a part from its own chunk, which is a masked product, and
    a part from earlier chunks, which is carried in a running table by digit.
    """

    source: Array  # (chunks, s) the row of weights at each place
    near: Array  # (chunks, s, s) for each place, those of its chunk that count
    below: Array  # (chunks, radix, s) for each digit, the places with a smaller one
    target: Array  # (m,) the place of each query
    entry: Array  # (m,) its row in the running table
    groups: int = static()

    @classmethod
    def of(
        cls, rows: Array, n: int, digit: Array, target: Array, groups: int, radix: int
    ) -> "_Level":
        """Rows from n on are only queries, or padding. `radix` is 0 at the last level,
        whose groups are single chunks."""
        s = digit.shape[1]
        counted = jnp.where(rows < n, digit, 2 * s)[:, None, :]
        near = (counted < digit[:, :, None] + (0 if radix else 1)) & jnp.tri(s, dtype=bool)
        below = counted < iota(radix)[:, None]
        entry = target // s * radix + take(digit.ravel(), target)
        return cls(jnp.minimum(rows, n - 1), real(near), real(below), target, entry, groups)

    def __call__(self, weights: Array) -> Array:
        w, radix, columns = take(weights, self.source), self.below.shape[1], weights.shape[1]
        sums = take(matmul(self.near, w).reshape(-1, columns), self.target)
        if not radix:
            return sums
        far = sums_before(matmul(self.below, w).reshape(self.groups, -1, radix * columns))
        return sums + take(far.reshape(-1, columns), self.entry)


@pytree
class _Plane:
    """Two columns, in O(n log n) for each column of weights."""

    levels: tuple[_Level, ...]

    def __call__(self, weights: Array) -> Array:
        first, *rest = (level(weights) for level in self.levels)
        return sum(rest, first)


def _radices(chunks: int, most: int) -> list[int]:
    """The fewest factors, of about equal size, whose product is at least `chunks`."""
    radices: list[int] = []
    for left in range(math.ceil(math.log(chunks, most) - 1e-9), 0, -1):
        radices.append(math.ceil((chunks / math.prod(radices)) ** (1 / left) - 1e-9))
    return radices


def plan_levels(items: int) -> list[int]:
    """The radices for so many points and corners in the plane, if their masks can fit."""
    s = tuning().block
    radices = _radices(-(-items // s), s)
    masks = s * math.prod(radices) * (s + sum(s + radix for radix in radices))
    require_memory(masks, f"The sums over {items:,} rows and points", "Use a subsample.")
    return radices


def _plane(items: Array, n: int, queries: Array, most: int) -> _Plane:
    # Sorted by (x, y) and by (y, x), an item comes after all those that it dominates,
    # ties or not. Only among equal items is there a choice, and the last speaks for all.
    source = stable_order(items[1], most)
    source = take(source, stable_order(take(items[0], source), most))
    x, y = items[:, source]
    last = runs_of((x[1:] != x[:-1]) | (y[1:] != y[:-1]))[1] - 1
    target = take(last, take(inverse(source), queries))
    s, radices = tuning().block, plan_levels(len(y))
    total = size = s * math.prod(radices)
    by_y = jnp.append(stable_order(y, most), iota(total)[len(y) :])
    y_rank, source = inverse(by_y), pad_rows(source, total, n)
    levels = []
    for radix in [*radices, 0]:
        places = (
            iota(total)
            if size == total
            else lax.sort(by_y.reshape(-1, size), is_stable=False).ravel()
        )
        rows = take(source, places).reshape(-1, s)
        step = size // radix if radix else 1
        digit = take(y_rank, places).reshape(-1, s) % size // step
        at = take(inverse(places), target)
        levels.append(_Level.of(rows, n, digit, at, total // size, radix))
        size = step
    return _Plane(tuple(levels))


@pytree
class _Space:
    """Any dimension: tiles of the dense product, skipping those the x-order leaves empty."""

    points: Array  # (tiles, d, size), in x-order
    source: Array  # (tiles, size)
    corners: Array  # (tiles, d, size), in x-order
    target: Array  # (m,)

    def __call__(self, weights: Array) -> Array:
        w = take(weights, self.source)

        def strip(corners: Array) -> Array:
            @jax.checkpoint
            def product(points: Array, w: Array) -> Array:
                mask = points[0] <= corners[0][:, None]
                for point, corner in zip(points[1:], corners[1:], strict=True):
                    mask &= point <= corner[:, None]
                return matmul(real(mask), w)

            def add(sums: Array, tile: tuple[Array, Array]) -> tuple[Array, None]:
                empty = tile[0][0, 0] > corners[0, -1]
                return lax.cond(empty, lambda: sums, lambda: sums + product(*tile)), None

            return loops.scan(add, jnp.zeros((corners.shape[1], w.shape[2])), (self.points, w))[0]

        return take(lax.map(strip, self.corners).reshape(-1, w.shape[2]), self.target)


def _space(points: Array, corners: Array, most: int) -> _Space:
    def tiles(x: Array) -> tuple[Array, Array, Array]:
        order = stable_order(x[0], most)
        size = even_size(len(order), math.isqrt(tuning().tile // 2))
        beyond = jnp.iinfo(jnp.int32).max
        return blocks(take(x.T, order), size, beyond).swapaxes(1, 2), blocks(order, size), order

    point_tiles, source, _ = tiles(points)
    corner_tiles, _, order = tiles(corners)
    return _Space(point_tiles, source, corner_tiles, inverse(order))


@pytree
class ColumnSums:
    """The same sums for one column alone."""

    order: Array  # the rows by rank, padded to whole blocks with at least one to spare

    @classmethod
    def of(cls, ordinal: Array) -> "ColumnSums":
        return cls(pad_rows(jnp.append(inverse(ordinal), ordinal[:1]), 16))

    def __call__(self, weights: Array) -> Callable[[Array], Array]:
        """The map from counts k ≤ n to the sums of the weights (n, B) on the k lowest rows."""
        parts = sums_in_blocks(take(weights, self.order)[None])
        within, before = (a.reshape(-1, weights.shape[1]) for a in parts)
        return lambda k: take(within, k) + take(before, k >> 4)


Dominance = _Plane | _Space


def dominance(
    points: Array, corners: Array | None = None, queries: Array | None = None, most: int = 0
) -> Dominance:
    """The map from weights on points (d, n) to their sums at or below each query.

    The points are counts up to n, or up to `most` if that is given.
    The queries index the points followed by the corners (d, k). By default they are the
    corners, or the points themselves if there are no corners.
    """
    n = points.shape[1]
    items = points if corners is None else jnp.concatenate([points, corners], 1)
    if queries is None:
        queries = iota(items.shape[1])[0 if corners is None else n :]
    if len(points) == 2:
        return _plane(items, n, queries, most or n)
    return _space(points, items[:, queries], most or n)
