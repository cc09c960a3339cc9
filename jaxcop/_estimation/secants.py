"""The delta method by secants, for a function that is rough, or that JAX cannot trace.

A sampled quantile's tangent is that of one draw, and a count has none. A secant over a standard
error, with the same random numbers at both ends, sees the slope of what they estimate.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._numerics.arrays import iota, matmul, real
from .._numerics.linalg import eigenpairs
from .._numerics.samplers import fold_in
from .._numerics.stable import deviation
from .._results.interval import Bounds, Interval, student_quantile
from .._runtime.programs import program, tracing
from .._runtime.trees import is_traced, pytree

REACH = 0.5  # standard errors, each way
_NEAR, _FAR = 2, 4  # standard errors: about an interval's end, and well beyond it
_MOST_PROBED = 32  # entries of the function
_REPEATS = 16  # of a simulation, whose own error is then known to a sixth


@pytree
class Studentised(Bounds):
    """With Student's quantile, for an error that is itself uncertain."""

    inverse_df: Array | float = 0.0

    method = "transformed"

    def interval(self, value: Array, error: Array, level: Array) -> Interval:
        return self.around(value, error * student_quantile(level, self.inverse_df))


def each(f: Callable[[Any], Array], rows: Array | np.ndarray) -> Array:
    """`f` of each row, stacked. In a plain call nothing is traced, so f may be any Python."""
    if tracing() or is_traced(rows):
        return lax.map(f, rows)
    return jax.device_put(np.stack([jax.device_get(f(row)) for row in jax.device_get(rows)]))


@program
def principal_axes(covariance: Array, inward: Array) -> tuple[Array, Array]:
    """Independent moves (p, p) that add up to the covariance; and the secants' ends (2p, p)."""
    covariance = jnp.nan_to_num(covariance)
    errors = deviation(jnp.diag(covariance))
    safe = jnp.where(errors > 0, errors, 1)
    values, vectors = eigenpairs(covariance / safe / safe[:, None])
    axes = vectors.T * deviation(jnp.maximum(values, 0))[:, None] * errors
    return axes, jnp.nan_to_num(inward) + REACH * jnp.vstack([axes, -axes])


def _ends(value: Array, found: Array) -> tuple[Array, Array]:
    """The narrowest of (0, 1), (0, ∞) and (−∞, 0) that holds values (m, e), or else the line."""
    least, most = (
        jnp.nanmin(jnp.vstack([found, value]), 0),
        jnp.nanmax(jnp.vstack([found, value]), 0),
    )
    low = jnp.where(least >= 0, real(0), -jnp.inf)
    return low, jnp.where(
        least >= 0, jnp.where(most <= 1, real(1), jnp.inf), jnp.where(most <= 0, real(0), jnp.inf)
    )


@program
def _probes(value: Array, found: Array, axes: Array) -> tuple[Array, Array, Array]:
    """Each entry's variance; steps that move it most; and their effects, if it were linear.

    The first goes towards the nearer end of its range, and two more go far each way to find it.
    """
    value, found = value.ravel(), found.reshape(len(found), -1)
    slopes = jnp.subtract(*jnp.split(found, 2)) / (2 * REACH)
    error, (low, high) = deviation(jnp.sum(slopes**2, 0)), _ends(value, found)
    sign = jnp.where(value - low <= high - value, real(-1), 1)
    near = jnp.minimum(_NEAR, jnp.minimum(value - low, high - value) / error)
    chosen = np.unique(np.linspace(0, len(value) - 1, _MOST_PROBED).astype(int))
    way = sign * slopes / error
    moves = jnp.nan_to_num(jnp.hstack([(far * way)[:, chosen] for far in (near, _FAR, -_FAR)])).T
    return error**2, matmul(moves, axes), matmul(moves, slopes)


@program
def _scale(value: Array, found: Array, probed: Array, effects: Array) -> Bounds:
    """The log or logit scale where that foretells the near probes better than a line does."""
    flat, probed = value.ravel(), probed.reshape(len(probed), -1)
    low, high = _ends(flat, jnp.vstack([found.reshape(len(found), -1), probed]))
    near, effects = jnp.split(probed, 3)[0], jnp.split(effects, 3)[0]
    line, curve = (abs(Bounds(low, high, s).moved(flat, effects) - near) for s in (False, True))
    stretch = jnp.nansum(curve, 0) < jnp.nansum(line, 0)
    return Bounds(*(a.reshape(value.shape) for a in (low, high, stretch)))


def by_secants(
    f: Callable[[Array], Array], value: Array, covariance: Array, inward: Array
) -> tuple[Array, Bounds]:
    """The variance of `value`, and the scale for its interval.

    `f(steps)` is the value with the parameters moved by steps (p,). The secants are centred at
    the steps `inward`, which must leave them `REACH` clear of the ends of the parameters' ranges.
    """
    if not len(covariance) or not value.size:
        return jnp.zeros_like(value), Bounds()
    axes, ends = principal_axes(covariance, inward)
    variance, steps, effects = _probes(value, found := each(f, ends), axes)
    return variance.reshape(value.shape), _scale(value, found, each(f, steps), effects)


def simulation_variance(simulate: Callable[[Array], Array], key: Array) -> Array:
    """Of `simulate(key)`, from repeats at full size, which serve any statistic."""
    return _variance(each(lambda k: simulate(other_key(key, k)), iota(_REPEATS)))


other_key = program(lambda key, k: fold_in(fold_in(key, 0x5EC), k))
_variance = program(lambda values: values.var(0, ddof=1))


@program
def combined(variance: Array, simulation: Array, scale: Bounds) -> tuple[Array, Studentised]:
    """The standard error with a simulation's own, and Satterthwaite's (1946) degrees of freedom."""
    total = variance + simulation
    share = simulation / jnp.where(total > 0, total, 1)
    return deviation(total), Studentised(
        scale.low, scale.high, scale.stretch, share**2 / (_REPEATS - 1)
    )
