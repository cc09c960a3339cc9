"""A copula's density at log odds, where a coordinate may be nearer to 1 than a float can say."""

import math

import jax
import jax.numpy as jnp
from jax import Array

from .._numerics.arrays import eps
from .._numerics.odds import edge, log_p
from .._numerics.stable import interior
from .._runtime import loops
from .base import Copula
from .generic import over
from .observed import Values


def rounded_off(z: Values, least: float) -> Values:
    """Which points (d, m) have a coordinate that is within `least` of 1, or underflows."""
    return ((z > -math.log(least)) | (z < -edge())).any(0)


def by_chain(copula: Copula, z: Array) -> Array:
    """The log density at one point (d,), as a product of the slopes of the conditional laws."""
    chain = copula._chain()

    def factor(state: Array, z: Array, k: int) -> tuple[Array, Array]:
        odds, slope = jax.jvp(lambda z: chain.odds(state, z, k), (z,), (jnp.ones_like(z),))
        return z, jnp.log(slope) + log_p(odds) + log_p(-odds) - log_p(z) - log_p(-z)

    return chain.sweep(factor, chain.start(z[0]), z[1:], 1)[1][1].sum()


def log_density(copula: Copula, z: Array, least: float | None) -> tuple[Array, Array]:
    """The log density at points (d, m), and where rounding has moved the point by much.

    Points that are `rounded_off` go by the chain, unless `least` is None.
    """
    value, lost = copula._at("logpdf", interior(jax.nn.sigmoid(z))), rounded_off(z, eps())
    if least is None or copula._by_density or not copula._resolves_corners:
        return value, lost
    far = rounded_off(z, least)

    def exact(far: Array) -> Array:
        return over(lambda z: by_chain(copula, z), jnp.where(far, z, 0), 8 * copula._cost())

    found = loops.when(far.any(), lambda: exact(far))
    far &= jnp.isfinite(found)
    return jnp.where(far, found, value), lost & ~far
