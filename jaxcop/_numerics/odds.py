"""Probabilities as log odds, z = log(p / (1 − p)), which keep their digits near both 0 and 1."""

import math

import jax
import jax.numpy as jnp
from jax import Array

from .._runtime import loops
from .arrays import tiny
from .stable import log1mexp, log_cexpexp, log_normal_cdf, logaddexp, normal_quantile, softplus

FAR = 1e30  # stands for infinite log odds, and keeps NaN out of differences


def edge() -> float:
    """The log odds of a coordinate that is 1. Those of a conditional law may go on to `FAR`."""
    return -math.log(4 * tiny())


def logit(p: Array, rest: Array) -> Array:
    """The log odds, from p and 1 − p."""
    return jnp.log(jnp.maximum(p, 4 * tiny())) - jnp.log(jnp.maximum(rest, 4 * tiny()))


def at_edge(z: Array) -> Array:
    return abs(z) > 0.999 * edge()


def log_p(z: Array) -> Array:
    """The log of the probability."""
    return -softplus(-z)


def odds_of_log(log: Array) -> Array:
    """The inverse of `log_p`."""
    return log - log1mexp(jnp.maximum(-log, tiny()))


def odds_of_log_log(log_log: Array) -> Array:
    """The log odds of p, from log(−log p)."""
    log_log = jnp.minimum(log_log, math.log(FAR))
    return -jnp.exp(log_log) - log_cexpexp(log_log)


def log_mass(low: Array, high: Array) -> Array:
    """The log of the difference of two probabilities."""
    return log_p(high) + log_p(-low) + log1mexp(jnp.maximum(high - low, tiny() ** 0.5))


def part_way(low: Array, high: Array, share: Array) -> Array:
    """The probability that lies a share of the way from low to high. All four are log odds."""
    signs = jnp.array([1.0, -1.0])
    p, rest = logaddexp(log_p(-share) + log_p(signs * low), log_p(share) + log_p(signs * high))
    return p - rest


def odds_of_score(score: Array) -> Array:
    """The log odds of Φ(score)."""
    sign = jnp.where(score < 0, -1.0, 1.0)
    return -sign * odds_of_log(log_normal_cdf(-sign * score))


@jax.jit
def score_of_odds(z: Array) -> Array:
    """The inverse of `odds_of_score`, also where the probability underflows."""
    sign = jnp.where(z < 0, -1.0, 1.0)
    log = log_p(-sign * z)
    near, far = jnp.maximum(log, -edge()), jnp.minimum(log, -edge())

    def step(_: Array, size: Array) -> Array:  # Φ(−s) = φ(s)/s·(1 − 1/s² + 3/s⁴ − …)
        series = 1 - (1 - 3 / size**2 * (1 - 5 / size**2)) / size**2
        return jnp.sqrt(-2 * (far + jnp.log(size * math.sqrt(2 * math.pi) / series)))

    beyond = loops.fori_loop(0, 4, step, jnp.sqrt(-2 * far))
    return sign * jnp.where(log > -edge(), -normal_quantile(jnp.exp(near)), beyond)
