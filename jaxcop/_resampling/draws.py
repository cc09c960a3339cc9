"""New samples, made with as little sorting as possible."""

import jax
import jax.numpy as jnp
from jax import Array

from .._copulas.empirical import Empirical
from .._models.base import Copula
from .._numerics import samplers
from .._numerics.arrays import cumulative, index, iota, take
from .._numerics.stable import interior
from .._ranks.ordering import rank_uniforms, shuffle
from .._ranks.permutations import along, inverse
from .._ranks.sample import Sample


def simulate(copula: Copula, key: Array, like: Sample) -> Sample:
    """The ranks of a sample from a copula, with the ties of `like` (Kojadinovic 2017)."""
    if isinstance(copula, Empirical):
        return like.reordered(rank_uniforms(copula._sample(key, like.size), like))
    # Exponential spacings give the first column already sorted.
    w = samplers.by_row(samplers.uniform, key, (like.dim, like.size + 1))
    sums = jnp.cumsum(jnp.log(w[0]))
    first = interior(like.filled(sums[:-1]) / sums[like.n])
    u = copula._at("inverse_rosenblatt", w[:, :-1].at[0].set(first))
    return like.reordered(jnp.concatenate([iota(like.size)[None], rank_uniforms(u[1:], like)]))


def permute(key: Array, like: Sample) -> Sample:
    """The columns of `like`, each in an independent random order."""
    others = jax.vmap(lambda j: shuffle(samplers.fold_in(key, j), like))(iota(like.dim - 1))
    return like.reordered(jnp.concatenate([iota(like.size)[None], others]))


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
