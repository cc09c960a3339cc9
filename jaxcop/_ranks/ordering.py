"""From numbers to a `Sample`: data on the host or on a device, and random draws."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._numerics import samplers
from .._numerics.arrays import blocks, eps, index, iota
from .._runtime import loops
from .._runtime.budget import fence
from .permutations import inverse, order_words, runs_of, scatter
from .sample import Sample

# Up to this size a sample has its runs even with no ties, so that one program serves both kinds.
# Above it, looking them up would cost more than compiling twice.
ALWAYS_RUNS = 2**14
_SHORT = 512  # rows up to which counting ranks a column sooner than sorting


def _rank_by_counting(x: Array) -> Sample:
    """A short column. Comparing every pair is vectorised, and a sort is not."""
    x = jnp.where(x != x, np.inf, x) if jnp.issubdtype(x.dtype, jnp.floating) else x
    rows = iota(len(x))

    def count(found: Array, others: tuple[Array, Array]) -> tuple[Array, None]:
        for value, row in zip(*others, strict=True):  # three counts, of ten bits each
            equal = jnp.where(row < rows, 1 << 20 | 1 << 10, 1 << 10)
            one = index(jnp.where(value == x, equal, index(value < x)))
            found += jnp.where(row < len(x), one, 0)
        return found, None

    found = loops.scan(count, 0 * rows, (blocks(x, 16), blocks(rows, 16, len(x))))[0]
    ordinal = (found & 1023) + (found >> 20)  # the smaller rows, and the earlier equal ones
    in_order = scatter(ordinal, found)
    start, length = in_order & 1023, in_order >> 10 & 1023
    return Sample(ordinal, (start, start + length), length[0] < len(x))


def rank_on_device(values: Array) -> Sample:
    def column(x: Array) -> Sample:
        ordered, order = lax.sort((x, iota(len(x))), num_keys=1, is_stable=False)
        return Sample(
            inverse(order), runs_of(ordered[1:] != ordered[:-1]), ordered[0] != ordered[-1]
        )

    rank = _rank_by_counting if values.shape[1] <= _SHORT else column
    return jax.vmap(rank)(lax.stop_gradient(values))


def rank_on_host(values: Sequence[np.ndarray], size: int | None = None) -> Sample:
    """NumPy sorts many times faster than XLA does on a CPU, and at any precision.

    With a `size`, the sample is padded to it.
    """
    d, n = len(values), len(values[0])
    places = np.arange(size or n, dtype=np.int32)
    ordinal, changes = np.tile(places, (d, 1)), np.ones((d, len(places) + 1), bool)
    for j, column in enumerate(values):
        order = np.argsort(column)
        ordinal[j][order] = places[:n]
        ordered = column[order]
        changes[j, 1:n] = ordered[1:] != ordered[:-1]
    runs = None
    if (size and size <= ALWAYS_RUNS) or not changes.all():
        start = np.maximum.accumulate(np.where(changes[:, :-1], places, 0), axis=1)
        ends = np.where(changes[:, 1:], places + 1, len(places))
        runs = (start, np.ascontiguousarray(np.minimum.accumulate(ends[:, ::-1], axis=1)[:, ::-1]))
    return Sample(ordinal, runs, changes[:, 1:n].any(1), size and np.int32(n))  # type: ignore[arg-type]


def _order(words: Array, like: Sample) -> Array:
    """The padding gets the largest word, and so keeps its places."""
    return order_words(words if like.rows is None else jnp.where(like.live, words, ~np.uint32(0)))


def rank_uniforms(u: Array, like: Sample) -> Array:
    """Ordinal ranks of simulated uniforms (k, size), padded as `like` is."""
    words = (jnp.minimum(fence(lambda: u), 1 - eps() / 2) * 2.0**32).astype(jnp.uint32)
    return jax.vmap(lambda words: inverse(_order(words, like)))(words)


def shuffle(key: Array, like: Sample) -> Array:
    """A random permutation of the n rows of `like`, followed by its padding."""
    return _order(samplers.bits(key, (like.size,)), like)


def break_ties(sample: Sample, key: Array | None) -> Array:
    """Ordinal ranks with ties in random order, or in row order without a key."""
    if sample.runs is None:
        return sample.ordinal
    rows = jnp.broadcast_to(iota(sample.size), sample.ordinal.shape)
    return order_ties(
        sample, rows if key is None else samplers.by_row(samplers.bits, key, rows.shape)
    )


def order_ties(sample: Sample, by: Array) -> Array:
    """Ordinal ranks with ties in the order of these values (d, size)."""
    rows = jnp.broadcast_to(iota(sample.size), sample.ordinal.shape)
    return jax.vmap(inverse)(lax.sort((sample.low, by, rows), num_keys=2)[2])
