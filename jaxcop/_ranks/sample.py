"""A table reduced to its ranks, and the ways to order one."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_batching import custom_vmap

from .._numerics import samplers
from .._numerics.arrays import cumulative, eps, index, iota, pytree, real, take
from .._numerics.budget import fence
from .._numerics.stable import interior

# Ties matter once they move the ranks by this many √n, in root mean square. The
# empirical copula's own noise is about 0.2 in these units.
_NEGLIGIBLE = 0.005

along = jax.vmap(take)  # (d, n), (d, m) → (d, m): look up each column in its own table


@pytree
class Sample:
    """Ranks, a column per row: every array here and above is (d, n), not (n, d).

    The dependence is all in `ordinal` and the ties are all in `runs`, so a replicate
    gets the data's tie pattern by replacing `ordinal` alone.
    """

    ordinal: Array  # each row a permutation of 0, …, n − 1; tied values in any order
    runs: tuple[Array, Array] | None  # where the run of ties at each place starts and stops
    valid: Array  # (d,) False for a traced column that would have raised

    @property
    def dim(self) -> int:
        return self.ordinal.shape[-2]

    @property
    def n(self) -> int:
        return self.ordinal.shape[-1]

    @property
    def low(self) -> Array:
        """How many values are smaller."""
        return self.ordinal if self.runs is None else along(self.runs[0], self.ordinal)

    @property
    def high(self) -> Array:
        """How many values are no larger."""
        return self.ordinal + 1 if self.runs is None else along(self.runs[1], self.ordinal)

    @property
    def average(self) -> Array:
        return real(self.low + self.high + 1) / 2

    @property
    def u(self) -> Array:
        """The pseudo-observations."""
        return interior(self.average / (self.n + 1))

    @property
    def tied(self) -> Any:
        """Whether there are enough ties to matter. With concrete runs, this is concrete."""
        return False if self.runs is None else ties_matter(*self.runs)

    def in_order(self, values: Array) -> Array:
        """Values (d, n), each row sorted by its column's ranks."""
        return jax.vmap(scatter)(self.ordinal, values)

    def reordered(self, ordinal: Array) -> "Sample":
        return dataclasses.replace(self, ordinal=ordinal)

    def columns(self, which: Any) -> "Sample":
        return jax.tree.map(lambda a: a[jnp.asarray(which)], self)

    def reflected(self) -> "Sample":
        """The ranks of −x."""
        n, runs = self.n, self.runs
        mirrored = None if runs is None else (n - runs[1][:, ::-1], n - runs[0][:, ::-1])
        return Sample(n - 1 - self.ordinal, mirrored, self.valid)

    def run_at(self, place: Array) -> tuple[Array, Array]:
        """Start and stop of the runs that hold the sorted places (d, m)."""
        place = jnp.clip(place, 0, self.n - 1)
        if self.runs is None:
            return place, place + 1
        return along(self.runs[0], place), along(self.runs[1], place)

    def corners(self, u: Array) -> Array:
        """How many pseudo-observations are at most u (d, m), in each column."""
        # The slack lets a pseudo-observation count itself, whichever way it was rounded.
        doubled = index(jnp.floor(2 * (self.n + 1) * u * (1 + eps())))
        start, stop = self.run_at(doubled // 2 - 1)
        return jnp.where(start + stop + 1 <= doubled, stop, start)

    def quantile_corners(self, u: Array) -> Array:
        """How many values are at most the empirical u-quantile, in each column."""
        return self.whole_runs(index(jnp.ceil(self.n * u * (1 - eps()))))

    def whole_runs(self, place: Array) -> Array:
        """Counts (d, m), each raised to the end of the run of ties that it cuts."""
        return jnp.where(place > 0, self.run_at(place - 1)[1], 0)

    def rank_correction(self, slopes: Array) -> Array:
        """What estimating the margins adds to the influence of (1/n) Σₖ f(Ûₖ).

        From slopes[j, k] = ∂ⱼf(Ûₖ), this gives (1/n) Σⱼₖ slopes[j, k]·1{Xᵢⱼ ≤ Xₖⱼ} for each
        row i, up to a constant. A tie counts half, as in an average rank.
        """
        below = jax.vmap(cumulative)(self.in_order(slopes))
        return -(along(below, self.low) + along(below, self.high)).sum(0) / (2 * self.n)


def ties_matter(start: Any, stop: Any) -> Any:
    size = (stop - start).astype(float)  # by NumPy or by JAX, wherever the runs are
    return (((size**2 - 1) / 12).mean(-1) > _NEGLIGIBLE**2 * start.shape[-1]).any()


def _scatter(permutation: Array, values: Array) -> Array:
    places = jnp.zeros_like(values).at[permutation]
    return places.set(
        values, unique_indices=True, mode="promise_in_bounds", wrap_negative_indices=False
    )


_scatter_flat = custom_vmap(_scatter)


@_scatter_flat.def_vmap
def _scatter_rows(size: int, batched: list[bool], *arguments: Array) -> tuple[Array, bool]:
    """A batch of permutations is one long one, which XLA applies twice as fast."""
    n = arguments[0].shape[-1]
    permutation, values = (jnp.broadcast_to(a, (size, n)) for a in arguments)
    if size * n >= 2**31:
        return jax.vmap(_scatter)(permutation, values), True
    flat = _scatter_flat((permutation + n * iota(size)[:, None]).ravel(), values.ravel())
    return flat.reshape(size, n), True


def scatter(permutation: Array, values: Array) -> Array:
    """Put values[i] at the place permutation[i], for two vectors."""
    whole = jnp.issubdtype(values.dtype, jnp.integer)  # `custom_vmap` has no reverse derivative
    return (_scatter_flat if whole else _scatter)(permutation, values)


def inverse(permutation: Array) -> Array:
    return scatter(permutation, iota(len(permutation)))


def runs_of(changes: Array) -> tuple[Array, Array]:
    """Start and stop of the run at each of n places, from the n − 1 changes between them."""
    places = iota(len(changes) + 1)
    start = lax.cummax(jnp.where(jnp.append(True, changes), places, 0))
    return start, lax.cummin(
        jnp.where(jnp.append(changes, True), places + 1, len(places)), reverse=True
    )


@jax.jit
def rank_on_device(values: Array) -> Sample:
    def column(x: Array) -> Sample:
        ordered, order = lax.sort((x, iota(len(x))), num_keys=1, is_stable=False)
        valid = (x == x).all() & (ordered[0] != ordered[-1])
        return Sample(inverse(order), runs_of(ordered[1:] != ordered[:-1]), valid)

    return jax.vmap(column)(lax.stop_gradient(values))


def rank_on_host(values: Sequence[np.ndarray]) -> Sample:
    """NumPy sorts many times faster than XLA does on a CPU, and at any precision."""
    d, n = len(values), len(values[0])
    places = np.arange(n, dtype=np.int32)
    ordinal, changes = np.empty((d, n), np.int32), np.ones((d, n + 1), bool)
    for j, column in enumerate(values):
        order = np.argsort(column)
        ordinal[j][order] = places
        ordered = column[order]
        changes[j, 1:-1] = ordered[1:] != ordered[:-1]
    runs = None
    if not changes.all():
        start = np.maximum.accumulate(np.where(changes[:, :-1], places, 0), axis=1)
        stop = np.minimum.accumulate(np.where(changes[:, 1:], places + 1, n)[:, ::-1], axis=1)
        runs = (start, np.ascontiguousarray(stop[:, ::-1]))
    return Sample(ordinal, runs, changes[:, 1:-1].any(1))  # type: ignore[arg-type]


def stable_order(counts: Array, most: int) -> Array:
    """The order of counts from 0 to `most`, with equal ones kept in theirs."""
    n = len(counts)
    if (most + 1) * n > 2**32:
        return lax.sort((counts, iota(n)), num_keys=1)[1]
    packed = counts.astype(jnp.uint32) * np.uint32(n) + jnp.arange(n, dtype=jnp.uint32)
    return index(lax.sort(packed, is_stable=False) % np.uint32(n))  # see `order_words`


def order_words(words: Array) -> Array:
    """The order of nearly uniform 32-bit words, by their leading bits.

    XLA sorts one unsigned operand several times faster than a key with an index, so
    the index is packed into the low bits, in as many stable passes as it takes.
    Words that agree in ten more bits than the index needs count as equal.
    """
    n = len(words)
    width = max(n - 1, 1).bit_length()
    room = 32 - width
    order = None
    for done in reversed(range(0, room * math.ceil(min(width + 10, 32) / room), room)):
        digits = (words if order is None else take(words, order)) << done >> width << width
        packed = lax.sort(digits | jnp.arange(n, dtype=jnp.uint32), is_stable=False)
        moves = index(packed & np.uint32(2**width - 1))
        order = moves if order is None else take(order, moves)
    assert order is not None
    return order


def rank_uniforms(u: Array) -> Array:
    """Ordinal ranks of a vector of simulated uniforms."""
    return inverse(
        order_words((jnp.minimum(fence(lambda: u), 1 - eps() / 2) * 2.0**32).astype(jnp.uint32))
    )


def shuffle(key: Array, n: int) -> Array:
    """A random permutation of 0, …, n − 1."""
    return order_words(samplers.bits(key, (n,)))


def break_ties(sample: Sample, key: Array | None) -> Array:
    """Ordinal ranks with ties in random order, or in row order without a key."""
    if sample.runs is None:
        return sample.ordinal
    rows = jnp.broadcast_to(iota(sample.n), sample.ordinal.shape)
    second = rows if key is None else samplers.bits(key, rows.shape)
    return jax.vmap(inverse)(lax.sort((sample.low, second, rows), num_keys=2)[2])
