"""Sums over pairs of rows: all of them for ∫ (Cₙ − C)² du, and a few thousand for a rough τ."""

import functools
import operator

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._numerics.arrays import index, matmul, real, take, tiled
from .._runtime.budget import fence, rows_per_tile
from .sample import Sample

_SOME_PAIRS = 4096


def pair_signs(sample: Sample) -> Array:
    """(d, m) which row is the larger in each column, for a fixed few thousand pairs of rows."""
    first, gap = index(np.random.default_rng(0).integers(2**31, size=(2, _SOME_PAIRS)))
    n, low = sample.n, sample.low
    first %= n
    second = first + 1 + gap % (n - 1)
    # Unfenced, the remainders would be taken anew inside the gather of each column.
    low, a, b = fence(lambda: (low, first, jnp.where(second < n, second, second - n)))
    return real(jnp.sign(take(low.T, a) - take(low.T, b)).T)


def rough_tau(signs: Array) -> Array:
    """Kendall's τ matrix to about 0.015, from `pair_signs`."""
    products = matmul(signs, signs.T)
    scale = jnp.sqrt(jnp.diag(products) + 1)
    return products / scale / scale[:, None]


def pair_mean(a: Array, shares: Array, shift: Array | None = None) -> Array:
    """The mean over i and k of Πⱼ (min(aⱼᵢ, aⱼₖ) − shiftⱼᵢ − shiftⱼₖ), for arrays (d, size)."""

    def row(own: tuple[Array, Array | None]) -> Array:
        terms = [jnp.minimum(value, column) for value, column in zip(own[0], a, strict=True)]
        if shift is not None and own[1] is not None:
            terms = [
                t - value - column for t, value, column in zip(terms, own[1], shift, strict=True)
            ]
        # XLA on a CPU vectorises a product with a vector, but not a sum fused with its terms.
        return matmul(functools.reduce(operator.mul, terms), shares)

    means = tiled(row, (a.T, None if shift is None else shift.T), rows_per_tile(len(shares)))
    return matmul(means, shares)


def product_distance(tail: Array, moment: Array, square: Array, shares: Array) -> Array:
    """∫ (Cₙ(u) − Π gⱼ(uⱼ))² dμ₁…dμ_d, for a product measure μ.

    For each row, `tail` is μⱼ[uᵢⱼ, 1] and `moment` is the integral of gⱼ over that
    interval; `square` (d,) is ∫ gⱼ² dμⱼ.
    """
    return pair_mean(tail, shares) - 2 * matmul(moment.prod(0), shares) + square.prod()
