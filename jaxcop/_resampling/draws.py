"""New samples, made with as little sorting as possible."""

import jax
import jax.numpy as jnp
from jax import Array

from .._copulas.empirical import Empirical
from .._models.base import Copula
from .._numerics import samplers
from .._numerics.arrays import cumulative, iota, take
from .._numerics.stable import interior
from .._ranks.sample import Sample, along, inverse, rank_uniforms, shuffle


def simulate(copula: Copula, key: Array, like: Sample) -> Sample:
    """The ranks of a sample from a copula, with the ties of `like` (Kojadinovic 2017)."""
    if isinstance(copula, Empirical):
        return like.reordered(jax.vmap(rank_uniforms)(copula._sample(key, like.n)))
    # Exponential spacings give the first column already sorted.
    w = samplers.uniform(key, (like.dim, like.n + 1))
    sums = jnp.cumsum(jnp.log(w[0]))
    u = copula._at("inverse_rosenblatt", w[:, :-1].at[0].set(interior(sums[:-1] / sums[-1])))
    return like.reordered(jnp.concatenate([iota(like.n)[None], jax.vmap(rank_uniforms)(u[1:])]))


def permute(key: Array, like: Sample) -> Sample:
    """The columns of `like`, each in an independent random order."""
    others = jax.vmap(lambda j: shuffle(samplers.fold_in(key, j), like.n))(iota(like.dim - 1))
    return like.reordered(jnp.concatenate([iota(like.n)[None], others]))


def multinomial(key: Array, n: int) -> Array:
    """How often each of n rows comes up in n draws."""
    return (
        jnp.zeros(n, jnp.int32).at[samplers.integers(key, (n,), n)].add(1, mode="promise_in_bounds")
    )


def repeat_rows(sample: Sample, times: Array, size: int) -> tuple[Array, Sample]:
    """Take each row so many times, `size` in all. Gives the rows, and their ranks by counting."""
    first = cumulative(times)
    rows = jnp.cumsum(jnp.zeros(size, jnp.int32).at[first[1:]].add(1, mode="drop"), dtype=jnp.int32)
    below = jax.vmap(lambda ordinal: cumulative(take(times, inverse(ordinal))))(sample.ordinal)
    ordinal = along(below, sample.ordinal[:, rows]) + iota(size) - take(first, rows)
    in_order = take(rows, jax.vmap(inverse)(ordinal))
    runs = along(below, along(sample.low, in_order)), along(below, along(sample.high, in_order))
    return rows, Sample(ordinal, runs, sample.valid & (runs[1][:, 0] < size))
