"""Rank corrections of many functions at once, whose slopes share a factor for each row."""

import jax.numpy as jnp
from jax import Array, lax

from .._numerics.arrays import matmul, real, sums_before, take
from .._runtime import loops
from .._runtime.budget import fence
from .permutations import inverse
from .sample import Sample

_DENSE = 128  # rows for each column, up to which one product beats a running sum for each column


def _below(column: tuple[Array, ...], values: Array) -> Array:
    """For one column: the sums of slopes·values (size, w) over the smaller rows, ties by half."""
    ordinal, low, high, slopes = column
    order = inverse(ordinal)
    ordered = jnp.pad(take(slopes, order)[:, None] * take(values, order), ((0, 1), (0, 0)))
    sums = fence(lambda: sums_before(ordered[None])[0])
    return (take(sums, low) + take(sums, high)) / 2


def sums_below(sample: Sample, slopes: Array, values: Array) -> Array:
    """(d, size, w) Σₖ slopes[j, k]·values[:, k] over the rows k below row i in column j."""
    rows = fence(lambda: values.T)
    return lax.map(lambda own: _below(own, rows), (sample.ordinal, sample.low, sample.high, slopes))


def rank_corrections(sample: Sample, slopes: Array, values: Array) -> Array:
    """(w, size) `sample.rank_correction(slopes * v)` for each v of values (w, size)."""
    if sample.size <= _DENSE * sample.dim:

        def add(below: Array, own: tuple[Array, Array]) -> tuple[Array, None]:
            ranks, slopes = own
            return below + slopes * jnp.clip(ranks[:, None] - ranks + 0.5, 0, 1), None

        start = jnp.zeros((sample.size, sample.size))
        below, _ = loops.scan(add, start, (real(sample.low + sample.high), slopes))
        return matmul(values, below.T) / -sample.total
    rows, columns = fence(lambda: values.T), (sample.ordinal, sample.low, sample.high, slopes)
    found, _ = loops.scan(lambda sum_, own: (sum_ + _below(own, rows), None), 0 * rows, columns)
    return found.T / -sample.total
