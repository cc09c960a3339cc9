"""Confidence intervals."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtri

from .._numerics.arrays import real
from .._runtime.programs import program
from .._runtime.trees import exportable, pytree, static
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
        return self.around(value, normal_interval(0, error, level).high)

    def around(self, value: Array, half: Array) -> Interval:
        return Interval(self.moved(value, -half), self.moved(value, half))

    def moved(self, value: Array, step: Array) -> Array:
        """value + step to first order, on the scale of the interval."""
        inside = self.stretch & (self.low < value) & (value < self.high)
        # The reciprocal distances to the ends, which are 0 for an infinite one.
        a, b = (1 / jnp.where(inside, gap, 1) for gap in (value - self.low, self.high - value))
        curved = inside & (a + b > 0)
        growth = jnp.expm1(jnp.clip(step * (a + b), -30, 30))
        moved = growth / jnp.where(curved, a + b + b * growth, 1)
        return jnp.clip(value + jnp.where(curved, moved, step), self.low, self.high)


def student_quantile(confidence_level: Array, noise: Array) -> Array:
    """The two-sided quantile of Student's t with 1/noise degrees of freedom, by Fisher's series."""
    z = -ndtri((1 - real(confidence_level)) / 2)
    return z * (1 + noise * (z**2 + 1) / 4 + noise**2 * (5 * z**4 + 16 * z**2 + 3) / 96)


@pytree
class Adjusted(Bounds):
    """A logit interval for few rows. With zeros in its arrays, it is the plain one."""

    low: float = static(default=-1.0)
    high: float = static(default=1.0)
    stretch: bool = static(default=True)
    bias: Any = 0.0
    excess: Any = 0.0  # to add to the standard error
    margin: Any = 0.0  # how far the scale reaches beyond each end, so that a value can lie on one
    noise: Any = 0.0  # of the standard error: one over its degrees of freedom
    floor: float | None = static(default=None)  # where the range stops short of `low`

    def interval(self, value: Array, error: Array, level: Array) -> Interval:
        error = (error + self.excess) * student_quantile(level, self.noise)
        scale = Bounds(self.low - self.margin, self.high + self.margin, self.stretch)
        low, high = scale.around(jnp.clip(value - self.bias, self.low, self.high), error)
        least = self.low if self.floor is None else self.floor
        ends = jnp.minimum(low, value), jnp.maximum(high, value)
        return Interval(*(jnp.clip(end, least, self.high) for end in ends))


@program
def bounded_interval(value: Array, error: Array, level: Array, bounds: Bounds) -> Interval:
    """Under `vmap` a number in `bounds` has gained the batch's axes, which come first."""

    def aligned(a: Array) -> Array:
        return a.reshape(a.shape + (1,) * (value.ndim - a.ndim))

    return jax.tree.map(aligned, bounds).interval(value, error, level)
