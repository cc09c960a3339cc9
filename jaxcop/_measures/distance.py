"""Distance correlation (Székely, Rizzo and Bakirov 2007) between two tables, on their ranks."""

from typing import NamedTuple, Unpack

import jax
import jax.numpy as jnp
from jax import Array, lax

from .._numerics.arrays import eps, matmul, tiled
from .._numerics.stable import deviation
from .._ranks.columns import TableLike, read_pair
from .._ranks.sample import Sample
from .._ranks.serial import Lag, Order
from .._ranks.soft import observations
from .._results.estimate import Estimate
from .._results.interval import Interval, Wilson
from .._runtime.budget import rows_per_tile
from .._runtime.trees import pytree
from .batches import batched
from .influence import Linear, named, summarise
from .options import Smoothed, measures, prepare

_CLEARLY_DEPENDENT = 6.6349  # the upper 1% point of χ² with one degree of freedom
_WRITTEN_OUT = 16  # columns up to which XLA is faster with a sum whose terms it can see


def _distances(point: Array, u: Array) -> Array:
    """From a point (p,) to each of the points (p, size).

    Differences give the value, since products would lose the short distances to rounding. Products
    give the derivative, so that the backward pass holds nothing of size p·n².
    """
    gaps = lax.stop_gradient(point[:, None] - u)
    squares = sum(gap**2 for gap in gaps) if len(u) <= _WRITTEN_OUT else jnp.sum(gaps**2, 0)
    products = jnp.sum(point**2) - 2 * matmul(point, u) + jnp.sum(u**2, 0)
    return deviation(squares + (products - lax.stop_gradient(products)))


class _Means(NamedTuple):
    """Of the distances aᵢₖ and bᵢₖ between rows. Each field has the terms for ab, aa and bb."""

    pairs: Array  # the mean of aᵢₖ·bᵢₖ
    rows: Array  # the mean of aᵢₖ·bᵢₗ
    whole: Array  # the mean of aᵢₖ times that of bᵢₖ

    @classmethod
    def of(cls, u: Array, v: Array, shares: Array) -> "_Means":
        def row(own: tuple[Array, Array]) -> list[Array]:
            a, b = _distances(own[0], u), _distances(own[1], v)
            return [matmul(term, shares) for term in (a, b, a * b, a * a, b * b)]

        u, v = u - 0.5, v - 0.5
        a, b, *products = tiled(row, (u.T, v.T), rows_per_tile(4 * len(shares)))
        left, right = jnp.stack([a, a, b]), jnp.stack([b, a, b])
        whole = matmul(left, shares) * matmul(right, shares)
        return cls(matmul(jnp.stack(products), shares), matmul(left * right, shares), whole)

    def centred(self) -> Array:
        """The squared distance covariance and variances, as V-statistics."""
        return self.pairs - 2 * self.rows + self.whole

    def unbiased(self, n: Array) -> Array:
        """The same as U-statistics, up to one factor (Székely and Rizzo 2014)."""
        return self.pairs - 2 * n / (n - 2) * self.rows + n**2 / ((n - 1) * (n - 2)) * self.whole


def _ratio(terms: Array) -> Array:
    """A covariance over its two standard deviations, or 0 if one of those is."""
    varied = (terms[1] > 0) & (terms[2] > 0)
    return jnp.where(varied, terms[0] * lax.rsqrt(jnp.where(varied, terms[1] * terms[2], 1)), 0)


def distance_covariance(u: Array, v: Array, shares: Array) -> Array:
    """V² for points (p, size) and (q, size), whose weights (size,) add up to 1."""
    return _Means.of(u, v, shares).centred()[0]


@pytree
class _Root(Wilson):
    """The root of an interval for the square, which is what has an unbiased estimate."""

    def interval(self, value: Array, error: Array, level: Array) -> Interval:
        return Interval(*map(deviation, Wilson.interval(self, value**2, 2 * value * error, level)))


def _rule(linear: Linear, sample: Sample) -> Wilson:
    """The bias is a share of 1 − R², so R² varies less than the unbiased form does."""
    slope = 1 + linear.bias / jnp.maximum(1 - linear.value**2, eps() ** 0.5)
    return _Root(0.0, bias=linear.bias, slope=slope, resolution=1 / sample.total)


@batched(lambda sample, *_, p: sample.size**2, static=("p",))
def _estimate(sample: Sample, z: Array | None, lag: Lag, *, p: int) -> Estimate:
    def correlation(u: Array, shares: Array) -> tuple[Array, _Means]:
        means = _Means.of(u[:p], u[p:], shares)
        return deviation(jnp.maximum(_ratio(means.centred()), 0)), means

    u, n = observations(sample, z), sample.total
    value, means = correlation(u, sample.shares)
    # Apart from the value, whose own gradient would otherwise keep every tile.
    (by_u, by_share), _ = jax.checkpoint(jax.grad(correlation, (0, 1), True))(u, sample.shares)
    unbiased = jnp.where(n > 3, _ratio(means.unbiased(n)), 0)
    linear = Linear(
        value,
        by_share + sample.rank_correction(n * by_u),
        irregular=n * unbiased + 1 < _CLEARLY_DEPENDENT,  # Shen, Panda and Vogelstein (2022)
        bias=value**2 - unbiased,
    )
    return summarise(linear, sample, _rule, lag, Order.of(sample, lag))


@measures
def distance_correlation(x: TableLike, y: TableLike, **options: Unpack[Smoothed]) -> Estimate:
    """Székely's distance correlation of two tables' ranks: 0 only if they are independent.

    It is dCor of Székely, Rizzo and Bakirov (2007), the root of the ratio, on pseudo-observations.
    It takes O(n²) time, and memory that is linear in n. The estimate is biased upwards, the more
    so in many columns; its interval is about the unbiased form (Székely and Rizzo 2014). Near
    independence it has no normal limit, and is flagged: use `independence_test` with `groups`.

    Args:
        x: A table (n, p), or a vector.
        y: A table (n, q), or a vector.

    Examples:
        >>> a = x[:, 0] - 0.5
        >>> print(f"{jc.distance_correlation(a, a**2).value:.1f}")
        0.5
    """
    table, p = read_pair(x, y, tables=True)
    data, z, lag = prepare(table, None, options)
    return named(_estimate(data.sample, z, lag, p=p), "Distance correlation", data)
