"""Rows in time: the long-run covariance of an influence, and the sign that it is needed.

An influence here is (p, size) and centred, as `Sample.centred` leaves it.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._numerics.arrays import iota, matmul, real, tiny
from .._results.options import between, choice
from .._runtime.programs import program
from .._runtime.trees import is_traced
from .gate import Data
from .sample import Sample

_LAGS = (1.0, 0.75, 0.5, 0.25)  # the weights of the autocovariances that the flag looks at
_MATERIAL = 0.2  # a variance too small by this share takes a 95% interval to 92.6%
_MOST_PAIRS = 28


@jax.tree_util.register_static
class _Auto:
    """block_length="auto", in a form that passes through `jit`."""


AUTO = _Auto()


def lag_of(block_length: Any, data: Data) -> Any:
    """The option `block_length`, checked, to hand to a program: None, a number or `AUTO`."""
    if block_length is None:
        return None
    if isinstance(block_length, str):
        choice("block_length", block_length, ("auto",))
        return AUTO
    between("block_length", block_length, 0, data.known_n)
    return block_length if is_traced(block_length) else float(block_length)


def parzen(x: Array) -> Array:
    """A lag window on [0, 1] that gives no negative variance."""
    return 2 * jnp.maximum(1 - x, 0) ** 3 - 8 * jnp.maximum(0.5 - x, 0) ** 3


def chosen_lag(influence: Array, sample: Sample, lag: Any) -> Array:
    """`lag` as a number.

    `AUTO` is Newey and West's (1994) rule for the most persistent row, nearly doubled, since an
    interval loses more by bias than by noise. Its pilot window reaches 2√n, to see the weak but
    lasting dependence of volatility.
    """
    if not isinstance(lag, _Auto):
        return jnp.where(lag > 0, real(lag), jnp.nan)
    x, n, k = jax.lax.stop_gradient(influence), real(sample.n), real(iota(sample.size))
    products = jnp.fft.irfft(abs(jnp.fft.rfft(x, 2 * len(k))) ** 2, 2 * len(k))[:, : len(k)]
    products *= parzen(k / (2 * n**0.5)) * jnp.where(k > 0, 2, 1) / (products[:, :1] + tiny())
    bend = jnp.nan_to_num((products * k**2).sum(1) / jnp.maximum(products.sum(1), 1)).max(initial=0)
    return jnp.minimum(jnp.maximum(5 * (bend**2 * n) ** 0.2, n**0.5), n / 2)


def covariance(influence: Array, sample: Sample, lag: Any = None) -> Array:
    """(p, p), of the means of an influence: for independent rows, or else in the long run."""
    nearby = influence
    if lag is not None:  # a moving sum, by FFT so that its length may be traced
        size, n = sample.size, real(sample.n)
        gap = real(jnp.minimum(iota(2 * size), 2 * size - iota(2 * size)))
        window = parzen(gap / chosen_lag(influence, sample, lag))
        spectrum = jnp.fft.rfft(influence, 2 * size) * jnp.fft.rfft(window)
        lost = jnp.sum(window * jnp.maximum(1 - gap / n, 0)) / n  # to the centring
        nearby = jnp.fft.irfft(spectrum, 2 * size)[:, :size] / (1 - lost)
    products = matmul(influence, nearby.T) / sample.total**2
    return products if lag is None else (products + products.T) / 2


def noise(influence: Array, sample: Sample, lag: Any = None) -> Array:
    """One over the degrees of freedom of `covariance`. The window's squares add up to 0.54·lag."""
    rows = 1 if lag is None else jnp.maximum(0.54 * chosen_lag(influence, sample, lag), 1)
    return rows / sample.total


def autocorrelated(influence: Array, among: int = 1) -> Array:
    """Whether some row's variance is too small, both materially and beyond chance.

    Chance is 0.3% for all the rows together, or for `among` such calls.
    """
    x, most = jax.lax.stop_gradient(influence), len(_LAGS)
    x /= jnp.sqrt(jnp.sum(x * x, 1, keepdims=True))
    earlier = jnp.pad(x, ((0, 0), (most, 0)))
    terms = x * sum(w * earlier[:, most - k : -k] for k, w in enumerate(_LAGS, 1))
    # Scaled by its own terms, the sum keeps a normal tail however heavy theirs are.
    chance = jnp.sqrt((7.5 + 2 * math.log(among * len(x))) * jnp.sum(terms * terms, 1))
    return (terms.sum(1) > jnp.maximum(chance, _MATERIAL / 2)).any()


def sorted_by_a_column(sample: Sample) -> Array:
    """Sorting makes neighbours alike, but leaves every estimate as precise as it was."""
    steps = jnp.where(sample.live[1:], jnp.diff(sample.low), 0)
    return ((steps.min(1) >= 0) | (steps.max(1) <= 0)).any()


def serial_dependence(influence: Array, sample: Sample, lag: Any = None) -> Any:
    """The condition for the flag of that name."""
    if lag is not None or not len(influence):
        return False
    return autocorrelated(influence) & ~sorted_by_a_column(sample)


def typical_influence(sample: Sample) -> Array:
    """A stand-in for the influence of any copula statistic: that of correlations of the ranks."""
    first, second = np.triu_indices(sample.dim, 1)
    near = np.argsort(second - first, kind="stable")[: max(sample.dim - 1, _MOST_PAIRS)]
    z = sample.u - 0.5
    z /= jnp.sqrt(sample.mean(z * z))[:, None]
    a, b = z[first[near]], z[second[near]]
    return sample.centred(a * b - sample.mean(a * b)[:, None] * (a * a + b * b) / 2)


@program
def rows_depend(sample: Sample) -> Array:
    """The same condition for a test, which has no one influence."""
    return jnp.asarray(serial_dependence(typical_influence(sample), sample))
