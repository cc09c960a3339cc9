"""The root of an increasing function, differentiated implicitly."""

import math

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.nn import sigmoid

from .._runtime import loops
from .arrays import Real, eps, real, tiny
from .stable import Function, interior


def increasing_root(f: Function, low: Real, high: Real, start: Real) -> Array:
    """The scalar x in [low, high] with f(x) = 0: Newton's method inside a bisection."""

    def solve(f: Function, start: Array) -> Array:
        def step(state: tuple[Array, ...]) -> tuple[Array, ...]:
            x, low, high, last, before, count = state
            value, slope = jax.jvp(f, (x,), (jnp.ones_like(x),))
            low, high = jnp.where(value < 0, x, low), jnp.where(value < 0, high, x)
            newton = jnp.where(value == 0, x, x - value / slope)
            trusted = (low <= newton) & (newton <= high) & (2 * abs(newton - x) <= before)
            new = jnp.where(trusted & jnp.isfinite(slope), newton, (low + high) / 2)
            return new, low, high, abs(new - x), last, count + 1

        def unfinished(state: tuple[Array, ...]) -> Array:
            x, _, _, last, _, count = state
            return (last > eps() ** 0.75 * (1 + abs(x))) & (count < 120)

        state: tuple[Array, ...] = (start, *ends, ends[1] - ends[0], ends[1] - ends[0])
        return loops.while_loop(unfinished, step, (*state, jnp.int32(0)))[0]

    def tangent(linear: Function, shift: Array) -> Array:
        slope = linear(jnp.ones_like(shift))
        return shift / jnp.where(slope > 0, slope, jnp.inf)

    *ends, origin = lax.stop_gradient((real(low), real(high), real(start)))
    return lax.custom_root(jax.jit(f), origin, solve, tangent)


def unit_root(f: Function, start: Array) -> Array:
    """The root in (0, 1), found on the logit scale so that both tails keep their digits."""
    low, high = 0.5 * math.log(tiny()), -math.log(eps())
    logit = jnp.clip(jnp.log(start) - jnp.log1p(-start), low, high)
    return sigmoid(increasing_root(lambda s: f(interior(sigmoid(s))), low, high, logit))
