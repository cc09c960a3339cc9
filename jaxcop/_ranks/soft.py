"""Smooth ranks, for gradients in the data.

The step 1{t > 0} in a rank becomes the Laplace distribution function. The gap t between two values
is measured on a scale on which the column is locally standard normal, in units of `temperature`.
The Laplace kernel factorises along sorted data, so all n² terms cost two scans.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import ndtri

from .._numerics.arrays import cumulative, index, iota, real, take, tiny
from .._results.options import between
from .._runtime.programs import program
from .._runtime.trees import is_traced
from .gate import Data
from .permutations import along, inverse
from .sample import Sample


def soften(data: Data, temperature: Any) -> Array | None:
    """The columns (d, size) on that scale; or None, without a temperature."""
    if temperature is None:
        return None
    between("temperature", temperature, 0, np.inf)
    if data.present is not None:
        raise ValueError("temperature needs whole rows. Use nan_policy='omit'.")
    columns = data.values()
    if is_traced(columns):
        return _straightened(columns, temperature, data.sample)
    columns = np.array(columns, float)
    if not np.isfinite(columns).all():
        label = data.source.label(int(np.argmin(np.isfinite(columns).all(1))))
        raise ValueError(f"{label} has infinite values, which have no scale. Use temperature=None.")
    # Move to the origin and shrink first, so that the cast to float32 keeps the gaps.
    columns -= np.clip(0, columns.min(1), columns.max(1))[:, None]
    columns /= np.array([[np.median(abs(column[column != 0]))] for column in columns])
    return _straightened(columns.clip(-1e30, 1e30), temperature, data.sample)


def _windows(sample: Sample, order: Array) -> list[Array]:
    """The first and last place (d, size − 1) of a window around each gap between neighbours.

    It reaches an eighth of the way to the nearer end, so an outlier meets few others.
    """
    n, place = sample.n, iota(sample.size - 1)
    if sample.frequencies is not None:  # the windows are those of the repeated rows
        passed = jnp.cumsum(take(index(sample.frequencies), order), 1, dtype=jnp.int32)
        n, place = passed[0, -1], passed[:, :-1] - 1
    reach = jnp.maximum(jnp.minimum(place, n - 2 - place) // 8, 2)
    ends = jnp.clip(place - reach, 0, n - 1), jnp.minimum(place + 1 + reach, n - 1)
    if sample.frequencies is None:
        return [jnp.broadcast_to(end, order[:, 1:].shape) for end in ends]
    return [index(jax.vmap(jnp.searchsorted)(passed, end + 1)) for end in ends]


@program
def _straightened(values: Array, temperature: Array, sample: Sample) -> Array:
    """Each gap between neighbours takes its share of the normal scores of a window around it."""
    counted, order = sample.counted(), jax.vmap(inverse)(sample.ordinal)
    x, n = along(real(values), order), counted.total
    scores = ndtri(along(counted.average, order) / (n + 1))
    first, last = _windows(sample, order)
    width = along(x, last) - along(x, first)
    spread = sample.live[1:] & (width > tiny())
    unit = lax.stop_gradient(jnp.where(spread, width, 1))  # or the derivative would square it
    share = jnp.where(spread, jnp.diff(x), 0) / unit / jnp.where(spread, width / unit, 1)
    z = jax.vmap(cumulative)(share * (along(scores, last) - along(scores, first)))
    return along(z, sample.ordinal) / jnp.where(temperature > 0, real(temperature), jnp.nan)


def soft_sign(gap: Array) -> Array:
    side = jnp.where(gap < 0, -1.0, 1.0)
    return -side * jnp.expm1(-side * gap)


def decayed(gaps: Array, values: Array) -> Array:
    """Σₖ valuesₖ·exp(−(zᵢ − zₖ)) over k ≤ i, along the last axis, from the gaps before each."""
    factors = jnp.broadcast_arrays(jnp.exp(-jnp.where(gaps < 0, 0, gaps)), values)
    return lax.associative_scan(lambda a, b: (a[0] * b[0], a[1] * b[0] + b[1]), factors, axis=-1)[1]


def kernel_sums(sample: Sample, z: Array) -> tuple[Array, Array]:
    """Σₖ wₖ·exp(−|zᵢ − zₖ|), (d, size): over the rows up to row i in order, and from it on."""
    order = jax.vmap(inverse)(sample.ordinal)
    gaps, w = jnp.diff(along(z, order)), take(sample.weigh(jnp.ones(sample.size)), order)
    below, above = decayed(
        jnp.pad(jnp.stack([gaps, gaps[:, ::-1]]), ((0, 0), (0, 0), (1, 0))),
        jnp.stack([w, w[:, ::-1]]),
    )
    return along(below, sample.ordinal), along(above[:, ::-1], sample.ordinal)


def observations(sample: Sample, z: Array | None) -> Array:
    """Pseudo-observations. Smooth ones are ½ + ½ Σₖ wₖ·soft_sign(zᵢ − zₖ) / (n + 1)."""
    if z is None:
        return sample.u
    below, above = kernel_sums(sample, z)
    u = (sample.untied().average + sample.filled(above - below) / 2) / (sample.total + 1)
    return jnp.where(sample.constant[:, None], 0.5, u)  # or rounding would pass for variation


def spans(sample: Sample, z: Array | None) -> tuple[Array, Array]:
    """`Sample.spans`. In smooth ones, two rows are tied in part, by exp(−|zᵢ − zₖ|)."""
    if z is None:
        return sample.spans
    (start, own), (below, above) = sample.untied().spans, kernel_sums(sample, z)
    return start + own - below, below + above - own
