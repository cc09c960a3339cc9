"""Rows in time: the long-run covariance of an influence, its block length, and the flag.

An influence here is (p, size) and centred, as `Sample.centred` leaves it.

An automatic block length is the plug-in rule c·(b²n)^(1/5), where b = Σ k²γₖ / Σ γₖ for the
autocovariances γ under a pilot window. An interval takes a long pilot, and a test a short one.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._numerics import quadrature
from .._numerics.arrays import correlated, einsum, index, iota, matmul, real, tiny
from .._results.options import between, choice
from .._runtime.programs import program
from .._runtime.trees import is_traced
from .counts import share_and_slopes
from .gate import Data
from .sample import Sample

_LAGS = (1.0, 0.75, 0.5, 0.25)  # the weights of the autocovariances that the flag looks at
_MATERIAL = 0.2  # a variance too small by this share takes a 95% interval to 92.6%
_MOST_PAIRS = 28
_LONGEST_SEASON = 64  # rows; it covers weeks in a year, and half hours in a day
# φ″(0)² and ∫φ², for Parzen's window φ, and for the correlation φ of multipliers with its weights.
_WINDOW, _MULTIPLIERS = (144.0, 0.54), (495.136, 0.37234)


@jax.tree_util.register_static
class _Auto:
    """block_length="auto", in a form that passes through `jit`."""


AUTO = _Auto()
Lag = float | Array | _Auto | None
BlockLength = float | Array | str | None  # as the user gives it


def lag_of(block_length: BlockLength, data: Data) -> Lag:
    """The option `block_length`, checked, to hand to a program."""
    if block_length is None:
        return None
    if data.repeated is not None:
        raise ValueError("A table of frequencies has no order for block_length. Repeat its rows.")
    data.check_time_order(reversible=True)
    if isinstance(block_length, str):
        choice("block_length", block_length, ("auto",))
        return AUTO
    between("block_length", block_length, 0, data.known_n)
    return block_length if is_traced(block_length) else float(block_length)


def parzen(x: Array) -> Array:
    """A lag window on [0, 1] that gives no negative variance."""
    return 2 * jnp.maximum(1 - x, 0) ** 3 - 8 * jnp.maximum(0.5 - x, 0) ** 3


def _lags(size: int) -> Array:
    """The distance from row 0, on a circle of 2·size rows."""
    return real(jnp.minimum(iota(2 * size), 2 * size - iota(2 * size)))


def _doubled(x: Array) -> Array:
    return jnp.pad(x, ((0, 0), (0, x.shape[1])))


def _moving_sum(x: Array, window: Array) -> Array:
    """Of x (p, size) under a window on `_lags`; by FFT, so that its length may be traced."""
    return correlated(_doubled(x), window)[:, : x.shape[1]]


def _autocorrelations(x: Array) -> Array:
    """(p, 2·size), at `_lags`."""
    products = correlated(*[_doubled(x)] * 2)
    return products / (products[:, :1] + tiny())


def season(sample: Sample) -> Array:
    """The lag of the highest peak in the ranks' autocorrelations, or 0 if none is beyond chance.

    Chance is by Bartlett's formula, at 0.3% for all the lags together.
    """
    m = min(_LONGEST_SEASON, sample.size // 4)
    if m <= len(_LAGS):
        return index(0)
    # With the rows cut into runs of m, the sums at each lag are the diagonals of one product.
    x = jax.lax.stop_gradient(sample.centred(sample.u))
    runs = jnp.pad(x, ((0, 0), (0, m + -sample.size % m))).reshape(-1, m)
    products = matmul(runs.T, jnp.concatenate([runs, jnp.roll(runs, -1, 0)], 1))
    sums = jnp.pad(products.ravel(), (0, m)).reshape(m, 2 * m + 1).sum(0)[: m + 1]
    r = sums / sums[0]
    variance = (2 * matmul(real(np.tri(m, m + 1)), r * r) - 1) / real(sample.n)
    peak = (r[1:] > r[:-1]) & (r[1:] > _beyond_chance(m) * variance**0.5) & (iota(m) >= len(_LAGS))
    return index(jnp.argmax(jnp.append(0, jnp.where(peak, r[1:], 0))))


def _beyond_chance(count: int) -> float:
    """About the value that the largest of so many normal scores passes with a chance of 0.3%."""
    return math.sqrt(7.5 + 2 * math.log(count))


def block_length(influence: Array, sample: Sample, lag: Lag) -> Array:
    """`lag` as a number, for an interval.

    `AUTO` is Newey and West's (1994) rule for the most persistent row, nearly doubled, since an
    interval loses more by bias than by variance. Its pilot window reaches 2√n, to see the weak but
    lasting dependence of volatility, and at least four seasons.
    """
    if not isinstance(lag, _Auto):
        return jnp.where(real(lag) > 0, real(lag), jnp.nan)
    n, k = real(sample.n), _lags(sample.size)
    pilot = parzen(k / jnp.maximum(2 * n**0.5, 4 * real(season(sample))))
    gamma = _autocorrelations(jax.lax.stop_gradient(influence)) * pilot
    b = jnp.nan_to_num((gamma * k**2).sum(1) / jnp.maximum(gamma.sum(1), 1)).max(initial=0)
    return jnp.minimum(jnp.maximum(5 * (b**2 * n) ** 0.2, n**0.5), n / 2)


@program(static="covering")
def multiplier_block_length(sample: Sample, lag: Lag, covering: bool = False) -> Array:
    """`lag` as a number, for dependent multipliers of the empirical copula process.

    `AUTO` has Bücher and Kojadinovic's (2016, §5) constant, and Politis and White's (2004) pilot.
    That misses seasons, so there the length has no more bias than an interval's. So has a
    `covering` length where extreme rows cluster for longer than high or low ones: volatility.
    """
    if not isinstance(lag, _Auto):
        return real(lag)
    n, k, run = sample.total, _lags(sample.size), 5
    corners = sample.corners(real(quadrature.spread(25 if sample.dim == 2 else 32, sample.dim)))
    below = real(sample.high[:, None] <= corners[..., None])
    slopes = share_and_slopes(sample, corners)[1]
    influence = sample.centred(below.prod(0) - einsum("jm,jmi->mi", slopes, below))
    # The pilot closes at twice the lag after which a run of autocorrelations is negligible.
    within = k <= jnp.minimum(jnp.ceil(n**0.5) + run, n - 1)
    own = _autocorrelations(sample.centred(sample.u))
    large = within & (abs(own) > 1.96 * jnp.sqrt(jnp.log10(n) / n))
    after = np.arange(1, math.ceil(sample.size**0.5) + run + 2)[:, None] + np.arange(run)
    quiet = ~(large[:, after] & (after < sample.size)).any(2)
    reach = 2 * jnp.maximum(real(jnp.argmax(quiet, 1)).max(), 1)
    pilot = jnp.where(within, jnp.clip(2 * (1 - k / reach), 0, 1), 0)
    sigma, second = (matmul(influence, _moving_sum(influence, w).T) for w in (pilot, pilot * k**2))
    b2 = jnp.mean(second**2) / jnp.maximum(jnp.diag(sigma).mean() ** 2 + jnp.mean(sigma**2), 1e-20)
    missed = season(sample) > 0
    if covering:
        extremity = sample.centred(abs(sample.u - 0.5))
        lasts = jnp.sum(_autocorrelations(extremity) - own, where=within) > 0
        missed |= lasts & autocorrelated(extremity)
    long = (_MULTIPLIERS[0] / _WINDOW[0]) ** 0.25 * block_length(influence, sample, AUTO)
    least = jnp.where(missed, long, 1)
    return jnp.clip((_MULTIPLIERS[0] / _MULTIPLIERS[1] * b2 * n) ** 0.2, least, n / 2)


def covariance(influence: Array, sample: Sample, lag: Lag = None) -> Array:
    """(p, p), of the means of an influence: for independent rows, or else in the long run."""
    if lag is None:
        return matmul(influence, influence.T) / sample.total**2
    n, k = real(sample.n), _lags(sample.size)
    window = parzen(k / block_length(influence, sample, lag))
    lost = jnp.sum(window * jnp.maximum(1 - k / n, 0)) / n  # to the centring
    products = matmul(influence, _moving_sum(influence, window).T) / sample.total**2 / (1 - lost)
    return (products + products.T) / 2


def inverse_df(influence: Array, sample: Sample, lag: Lag = None) -> Array:
    """One over the equivalent degrees of freedom of `covariance`."""
    rows = 1 if lag is None else jnp.maximum(_WINDOW[1] * block_length(influence, sample, lag), 1)
    return rows / sample.total


def autocorrelated(influence: Array, among: int = 1, period: Array | None = None) -> Array:
    """Whether some row's variance is too small, both materially and beyond chance.

    Chance is 0.3% for all the rows together, or for `among` such calls. The first few lags count,
    and a `period` that is not 0.
    """
    x, size = jax.lax.stop_gradient(influence), influence.shape[1]
    x *= jax.lax.rsqrt(jnp.sum(x * x, 1, keepdims=True))
    padded = jnp.pad(x, ((0, 0), (_LONGEST_SEASON, 0)))

    def earlier(k: Array | int) -> Array:
        return jax.lax.dynamic_slice_in_dim(padded, _LONGEST_SEASON - k, size, 1)

    seasonal = 0 if period is None else jnp.where(period > 0, earlier(period), 0)
    terms = x * sum((w * earlier(k) for k, w in enumerate(_LAGS, 1)), seasonal)
    # Scaled by its own terms, the sum keeps a normal tail however heavy theirs are.
    chance = _beyond_chance(among * len(x)) * jnp.sqrt(jnp.sum(terms * terms, 1))
    return (terms.sum(1) > jnp.maximum(chance, _MATERIAL / 2)).any()


class Order(NamedTuple):
    """What the flag `serial dependence` needs to know of a whole table."""

    telling: Array  # false if it is sorted by a column, which makes neighbours alike harmlessly
    period: Array

    @classmethod
    def of(cls, sample: Sample, lag: Lag) -> "Order | None":
        """None if the flag does not apply: with a block length, or to a table of counts."""
        if lag is not None or sample.frequencies is not None:
            return None
        steps = jnp.where(sample.live[1:], jnp.diff(sample.low), 0)
        ordered = ((steps.min(1) >= 0) | (steps.max(1) <= 0)) & ~sample.constant
        return cls(~ordered.any(), season(sample))


def flagged(influence: Array, order: Order | None, among: int = 1) -> Array | bool:
    """The condition for the flag, for one of `among` statistics of a table."""
    return order is not None and autocorrelated(influence, among, order.period) & order.telling


def serial_dependence(influence: Array, sample: Sample, lag: Lag = None) -> Array | bool:
    """The condition for the flag of that name."""
    return len(influence) > 0 and flagged(influence, Order.of(sample, lag))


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
