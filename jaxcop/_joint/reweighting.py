"""The Bayesian bootstrap (Rubin 1981), for margins that have no parameters to move.

Exponential weights give the sorted values the levels of uniform order statistics, which is their
true law. So an interval for a quantile holds however few rows lie beyond it. The parameters take
one step with the same weights, by their influence.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from .._models.observed import product_limit
from .._numerics.arrays import correlated, index, iota, matmul, real
from .._ranks.sample import Sample
from .._results.interval import Bounds, Interval, percentiles
from .._runtime.programs import program
from .._runtime.trees import pytree


class Rows(NamedTuple):
    """The order of the rows in each column that is its own margin."""

    order: Array  # (m, size) at equal values, a censored one lies on the side that it points to
    flags: Array  # (m, size) in that order
    live: Array  # (size,)

    def levels(self, weights: Array, beyond: Array) -> Array:
        return jax.vmap(product_limit)(self.flags, (weights * real(self.live))[self.order], beyond)


@program(static="columns")
def rows_of(sample: Sample, flags: Array | None, columns: tuple[int, ...]) -> tuple[Rows, Array]:
    """The rows, and their levels (m, size) under equal weights."""
    chosen = jnp.array(columns)
    flags = jnp.where(sample.live, 0 * sample.low if flags is None else index(flags), 0)[chosen]
    order = index(jnp.argsort(3 * sample.low[chosen] + flags))
    rows = Rows(order, jnp.take_along_axis(flags, order, 1), sample.live)
    return rows, rows.levels(jnp.ones(sample.size), jnp.ones(len(columns)))


def _weights(key: Array, size: int, lag: Array | None) -> Array:
    """Positive, with mean and variance 1; in time, correlated as Parzen's window is.

    They are then a moving average of gamma variables under a triangle, as in the tapered block
    bootstrap (Paparoditis and Politis 2001).
    """
    if lag is None:
        return jax.random.exponential(key, (size,))
    distance = real(jnp.minimum(iota(2 * size), 2 * size - iota(2 * size)))
    window = jnp.maximum(1 - 2 * distance / lag, 0)
    window /= window.sum()
    shape = jnp.sum(window**2)
    parts = jax.random.gamma(key, shape, (2 * size,)) / shape
    return jnp.maximum(correlated(parts, window)[:size], 0)


@program
def replicate(key: Array, rows: Rows, influence: Array, lag: Array | None) -> tuple[Array, Array]:
    """Steps (p,) for the parameters with this influence (p, size), and the margins' levels."""
    keys = jax.random.split(key)
    weights = _weights(keys[0], len(rows.live), lag)
    steps = matmul(jnp.nan_to_num(influence), weights - 1) / real(rows.live).sum()
    return steps, rows.levels(weights, jax.random.exponential(keys[1], (len(rows.order),)))


@pytree
class Percentiles(Bounds):
    """The (B + 1)·α/2-th of B replicates from each end; NaN where B is too small to have them."""

    ordered: Array | None = None  # (..., B)

    method = "percentile"

    def interval(self, value: Array, error: Array, level: Array) -> Interval:
        assert self.ordered is not None
        ends = percentiles(jnp.moveaxis(self.ordered, -1, 0), level)
        return Interval(*(jnp.where(jnp.isnan(error), jnp.nan, end) for end in ends))


@program
def summarised(replicates: Array) -> tuple[Array, Percentiles]:
    """The standard error from replicates (B, ...), and their percentiles."""
    return replicates.std(0, ddof=1), Percentiles(ordered=jnp.sort(jnp.moveaxis(replicates, 0, -1)))
