"""New samples, made with as little sorting as possible."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from .._models.base import Copula
from .._numerics import samplers
from .._numerics.arrays import cumulative, index, iota, real, take
from .._numerics.stable import interior
from .._ranks.ordering import rank_uniforms, shuffle
from .._ranks.permutations import along, inverse, stable_order
from .._ranks.sample import Sample
from .._runtime.budget import fence


def own_key(key: Array, use: int | Array) -> Array:
    """A key that no replicate has, for each of a test's other uses of chance."""
    return samplers.fold_in(key, ~jnp.uint32(use))


def _sorted_uniforms(like: Sample, key: Array) -> Array:
    """Independent uniforms (d, size). Exponential spacings give the first column already sorted."""
    w = samplers.by_row(samplers.uniform, key, (like.dim, like.size + 1))
    sums = jnp.cumsum(fence(lambda: jnp.log(w[0])))
    return w[:, :-1].at[0].set(interior(like.filled(sums[:-1]) / sums[like.n]))


def _transformed(copula: Copula, w: Array) -> Array:
    return copula._at("inverse_rosenblatt", w)[1:]


def _sampled(copula: Copula, like: Sample, key: Array) -> Array:
    return copula._sample(key, like.size)


def _ranked(like: Sample, u: Array) -> Array:
    """A first column that is missing from u is a sorted one."""
    ordinal = rank_uniforms(u, like)
    return ordinal if len(u) == like.dim else jnp.concatenate([iota(like.size)[None], ordinal])


def simulation_steps(copula: Copula, like: Sample) -> list[Partial]:
    """From a key to the ordinal ranks of a sample. The first and the last know no family."""
    if copula._own_sampler:
        return [Partial(_sampled, copula, like), Partial(_ranked, like)]
    return [Partial(_sorted_uniforms, like), Partial(_transformed, copula), Partial(_ranked, like)]


def simulate(copula: Copula, key: Array, like: Sample) -> Sample:
    """The ranks of a sample from a copula, with the ties of `like` (Kojadinovic 2017)."""
    return like.reordered(functools.reduce(lambda x, f: f(x), simulation_steps(copula, like), key))


def blocks(key: Array, like: Sample, length: Array) -> Array:
    """Each row's number among blocks of about this length, cut from a random start."""
    length = jnp.maximum(length, 1)
    return index(real(iota(like.size)) / length + samplers.uniform(key, ()) * (1 - 1 / length))


def words_by_block(key: Array, like: Sample, count: int, length: Array | None) -> Array:
    """Random words (count, size): one for each row, or for each block of rows."""
    words = samplers.by_row(samplers.bits, key, (count, like.size))
    return words if length is None else words[:, blocks(samplers.fold_in(key, 2), like, length)]


def permute(key: Array, like: Sample, block_length: Array | None = None) -> Sample:
    """The columns of `like`, each in an independent random order: of its rows, or of blocks."""
    rows, keys = iota(like.size), jax.vmap(samplers.fold_in, (None, 0))(key, iota(like.dim - 1))
    if block_length is None:
        others = jax.vmap(lambda key: shuffle(key, like))(keys)
        return like.reordered(jnp.concatenate([rows[None], others]))

    def moved(key: Array, column: Array) -> Array:
        words = jnp.where(like.live, words_by_block(key, like, 1, block_length)[0], ~np.uint32(0))
        return jax.lax.sort((words, column), num_keys=1, is_stable=True)[1]

    return like.reordered(like.ordinal.at[1:].set(jax.vmap(moved)(keys, like.ordinal[1:])))


def multinomial(key: Array, like: Sample) -> Array:
    """How often each of the n rows comes up in n draws."""
    rows = samplers.integers(key, (like.size,), like.n)
    return jnp.zeros(like.size, jnp.int32).at[rows].add(index(like.live), mode="promise_in_bounds")


def repeat_rows(sample: Sample, times: Array, size: int) -> tuple[Array, Sample]:
    """Take each row so many times, `size` in all. Gives the rows, and their ranks by counting."""
    first = cumulative(times)
    rows = jnp.cumsum(jnp.zeros(size, jnp.int32).at[first[1:]].add(1, mode="drop"), dtype=jnp.int32)
    below = jax.vmap(lambda ordinal: cumulative(take(times, inverse(ordinal))))(sample.ordinal)
    ordinal = along(below, sample.ordinal[:, rows]) + iota(size) - take(first, rows)
    in_order = take(rows, jax.vmap(inverse)(ordinal))
    runs = along(below, along(sample.low, in_order)), along(below, along(sample.high, in_order))
    return rows, Sample(ordinal, runs, sample.valid & (runs[1][:, 0] < size))


def draw_blocks(key: Array, sample: Sample, length: Any, size: int) -> tuple[Array, Sample]:
    """`size` rows in runs of this length, which wrap around the end; and their ranks."""
    place = iota(size)
    starts = take(samplers.integers(key, (size,), sample.n), place // length)
    rows = jnp.where(place < sample.n, (starts + place % length) % sample.n, place)
    drawn = repeat_rows(sample, jnp.zeros(sample.size, jnp.int32).at[rows].add(1), size)[1]
    return rows, drawn.reordered(drawn.ordinal[:, inverse(stable_order(rows, sample.size))])
