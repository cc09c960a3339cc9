"""Confidence intervals."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtri

from .._numerics.arrays import exportable, pytree, real
from .._numerics.programs import program
from .options import between


@exportable
class Interval(NamedTuple):
    low: Array
    high: Array


def check_level(confidence_level: float) -> None:
    between("confidence_level", confidence_level, 0, 1)


@program
def normal_interval(value: Array, standard_error: Array, confidence_level: float) -> Interval:
    half = -ndtri((1 - real(confidence_level)) / 2) * standard_error
    return Interval(value - half, value + half)


@pytree
class Bounds:
    """The range of what is estimated, which its interval does not leave.

    Each field is a number, or an array shaped like the estimate.
    """

    low: Any = -np.inf
    high: Any = np.inf
    # True where the error shrinks towards an end. The interval is then normal on the logit scale,
    # which is Fisher's on (−1, 1), or on the log scale if one end is infinite. Else it is clipped.
    stretch: Any = False

    def interval(self, value: Array, error: Array, level: Array) -> Interval:
        inside = self.stretch & (self.low < value) & (value < self.high)
        # The reciprocal distances to the ends, which are 0 for an infinite one.
        a, b = (1 / jnp.where(inside, gap, 1) for gap in (value - self.low, self.high - value))
        curved = inside & (a + b > 0)

        def end(step: Array) -> Array:
            growth = jnp.expm1(jnp.clip(step * (a + b), -30, 30))
            moved = growth / jnp.where(curved, a + b + b * growth, 1)
            return jnp.clip(value + jnp.where(curved, moved, step), self.low, self.high)

        return Interval(*map(end, normal_interval(0 * value, error, level)))


@program
def bounded_interval(value: Array, error: Array, level: Array, bounds: Bounds) -> Interval:
    """Under `vmap` a number in `bounds` has gained the batch's axes, which come first."""

    def aligned(a: Array) -> Array:
        return a.reshape(a.shape + (1,) * (value.ndim - a.ndim))

    return jax.tree.map(aligned, bounds).interval(value, error, level)


@program(static="scales")
def rescaled_interval(
    value: Array, standard_error: Array, confidence_level: float, scales: tuple[str, ...]
) -> Interval:
    """Normal intervals, each made on a "linear", "log" or "fisher" scale and mapped back."""
    log, fisher = (np.array(scales, str) == name for name in ("log", "fisher"))

    def end(step: Array) -> Array:
        turn = jnp.tanh(step / jnp.where(fisher, 1 - value**2, 1))
        grown = value * jnp.exp(jnp.where(log, step, 0) / jnp.where(log, value, 1))
        return jnp.where(
            log, grown, jnp.where(fisher, (value + turn) / (1 + value * turn), value + step)
        )

    return Interval(*map(end, normal_interval(0 * value, standard_error, confidence_level)))
