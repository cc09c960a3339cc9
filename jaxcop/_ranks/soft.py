"""Smooth ranks, for gradients in the data.

The step 1{t > 0} in a rank becomes the Laplace distribution function, with t the gap
between two values in units of `temperature` standard deviations. The Laplace kernel
factorises along sorted data, so all n² terms cost two scans.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._numerics.arrays import is_traced, real, take
from .._numerics.programs import program
from .._results.options import between
from .gate import Data
from .permutations import inverse
from .sample import Sample


def scaled(data: Data, temperature: Any) -> Array:
    """The columns (d, n), centred, in units of `temperature` standard deviations."""
    between("temperature", temperature, 0, np.inf)
    if data.present is not None:
        raise ValueError("temperature needs whole rows. Use nan_policy='omit'.")
    columns = data.values()
    if is_traced(columns):
        return _standardise(columns, temperature, data.sample)
    columns = np.array(columns, float)
    if not np.isfinite(columns).all():
        label = data.source.label(int(np.argmin(np.isfinite(columns).all(1))))
        raise ValueError(f"{label} has infinite values, which have no scale. Use temperature=None.")
    # Centre and shrink first, so that the cast to float32 keeps the gaps.
    columns -= columns.mean(1, keepdims=True)
    return _standardise(columns / abs(columns).max(1, keepdims=True), temperature, data.sample)


@program
def _standardise(values: Array, temperature: Array, sample: Sample) -> Array:
    centred = values - sample.mean(values)[:, None]
    centred /= lax.stop_gradient(abs(centred).max(1, keepdims=True))
    unit = jnp.where(temperature > 0, real(temperature), jnp.nan)
    return centred / (unit * jnp.sqrt(sample.mean(centred**2))[:, None])


def soft_sign(gap: Array) -> Array:
    side = jnp.where(gap < 0, -1.0, 1.0)
    return -side * jnp.expm1(-side * gap)


def soft_pseudo_observations(sample: Sample, z: Array) -> Array:
    """((n + 1) / 2 + Σₖ soft_sign(zᵢ − zₖ) / 2) / (n + 1), from `scaled` columns z."""

    def decayed(decay: Array) -> Array:
        """Σₖ exp(−(zᵢ − zₖ)) over k < i, from the factors between neighbours."""
        sums = lax.associative_scan(lambda a, b: (a[0] * b[0], a[1] * b[0] + b[1]), (decay, decay))
        return jnp.append(0.0, sums[1])

    def column(z: Array, ordinal: Array) -> Array:
        gaps = jnp.diff(take(z, inverse(ordinal)))
        decay = jnp.exp(-jnp.where(sample.live[1:], gaps, jnp.inf))
        below, above = jax.vmap(decayed)(jnp.stack([decay, decay[::-1]]))
        return real(ordinal + 1) + take(above[::-1] - below, ordinal) / 2

    return sample.filled(jax.vmap(column)(z, sample.ordinal)) / (sample.total + 1)


def observations(sample: Sample, z: Array | None) -> Array:
    """Pseudo-observations: smooth ones if there are `scaled` columns, else exact."""
    return sample.u if z is None else soft_pseudo_observations(sample, z)


def soften(data: Data, temperature: Any) -> Array | None:
    return None if temperature is None else scaled(data, temperature)
