"""A fit's intervals: the scale on which they are made, and what few rows do to them.

The constants were fitted to simulations of five families, and the validity map checks them.
"""

import math
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._copulas.archimedean import Archimedean
from .._copulas.clayton import Clayton
from .._copulas.elliptical import Elliptical
from .._copulas.gumbel import Gumbel
from .._copulas.khoudraji import Khoudraji
from .._copulas.mixture import Mixture
from .._copulas.rotated import Rotated
from .._copulas.tawn import Tawn
from .._models.base import Copula
from .._models.parameters import Range
from .._numerics.arrays import matmul, real, tiny
from .._numerics.linalg import solve_linear
from .._ranks import serial
from .._ranks.sample import Sample
from .._results.interval import Bounds, Interval, student_quantile
from .._runtime.trees import pytree

_MOST = 5  # standard errors that an allowance can come to


@pytree
class Allowance:
    """What an interval needs to know of the sample."""

    noise: Array  # (p,) of each standard error: one over its degrees of freedom
    rows: Array | None = None  # n, if the estimate maximises a likelihood of ranks
    points: Any = None  # the share of the values that it takes as exact


def noise(influence: Array, sample: Sample, lag: Any) -> Array:
    """(p,) A variance is noisy if a few rows make up most of it, or a long window does."""
    squares = influence**2
    shares = squares / (squares.sum(1, keepdims=True) + tiny())
    return 0.3 * jnp.sum(shares**2, 1) + (
        0 if lag is None else serial.noise(influence, sample, lag)
    )


@pytree
class Scale(Bounds):
    """Each parameter's range, and how its interval departs from estimate ± z·error."""

    below: Any = -np.inf  # the ends of the scale, which may lie beyond those of the range
    above: Any = np.inf
    bias: Any = 0.0
    inflation: Any = 1.0  # of the standard error
    noise: Any = 0.0
    top: Any = None  # above 0 for degrees of freedom: the df that is as good as infinite

    def moved(self, value: Array, step: Array) -> Array:
        step = step * self.inflation - self.bias
        moved = Bounds(self.below, self.above, self.stretch).moved(value, step)
        if self.top is not None:  # the error of 1/df is in proportion to 1/df + 0.2
            df = jnp.where(self.top > 0, value, 1)
            weight = Bounds(-0.2, np.inf, True).moved(1 / df, -step / df**2)
            reciprocal = 1 / jnp.maximum(weight, 1 / jnp.maximum(self.top, df))
            moved = jnp.where((self.top > 0) & (step != 0), reciprocal, moved)
        return jnp.clip(moved, self.low, self.high)

    def interval(self, value: Array, error: Array, level: Array) -> Interval:
        low, high = self.around(value, error * student_quantile(level, self.noise))
        return Interval(jnp.minimum(low, value), jnp.maximum(high, value))


def _strength(copula: Copula, params: Array, covariance: Any) -> tuple[Array, Array]:
    """About the τ that governs each parameter, and how far that moves for a unit of τ."""
    if isinstance(copula, Elliptical):
        r = params if copula._df is None else params.at[-1].set(1)
        return 2 / jnp.pi * jnp.arcsin(r), jnp.pi / 2 * jnp.sqrt((1 - r) * (1 + r))
    slope, tau = jax.jacfwd(lambda p: (copula._with_params(p)._rough_tau(),) * 2, has_aux=True)(
        params
    )
    along = matmul(jnp.nan_to_num(covariance), slope)
    return tau, along / jnp.sum(along * slope)


def _ridges(copula: Copula, first: int = 0) -> Iterator[tuple[int, Copula]]:
    """The one-parameter copulas that make up a part of this one, and their parameters' places."""
    if isinstance(copula, Rotated):
        yield from _ridges(copula.base, first)
    elif isinstance(copula, Tawn):
        yield first, Gumbel._make(dim=2, theta=copula.theta)
    elif isinstance(copula, Khoudraji | Mixture):
        parts = copula.components if isinstance(copula, Mixture) else [copula.base]
        first += len(parts) - 1
        for part in parts:
            yield from [(first, part)] if len(part._ranges()) == 1 else _ridges(part, first)
            first += len(part._ranges())


def _widened(part: Copula, gap: Array, n: Array) -> tuple[Array, Array]:
    """The bias of a part's parameter, and the factor by which its error is too small.

    The other rows add to the ranks' noise, whose variance adds to that of the part's ridge.
    """
    theta = part._params()
    tau, slope = jax.jvp(lambda p: part._with_params(p)._rough_tau(), [theta], [theta * 0 + 1])
    width = 1 - abs(tau)
    own = jnp.clip(1 - 2.5 * (gap - width) / (n * width**2), 0.15, 1)
    return jnp.nan_to_num(jnp.sign(tau) * width * jnp.log(own) / (2 * slope)), 1 / own


def _inflated(copula: Elliptical) -> Array:
    """How far each parameter moves for a unit of variance that the normal scores lack.

    The fitted matrix must have a unit diagonal, so it takes what is missing for dependence.
    """
    corr = real(copula.corr)
    shares = solve_linear(corr**2, jnp.ones((copula.dim, 1)))
    change = matmul(corr, shares * corr) - corr
    return jnp.pad(copula._following(change), (0, int(copula._df is not None)))


def _elliptical(
    copula: Elliptical, bias: Array, error: Array, strength: Array, gap: Array, n: Array
) -> tuple[Array, Array]:
    """The bias and the error, mended for many columns and for df."""
    df, wide = copula._df, 1 - 2 / copula.dim
    trimmed = (2 * jnp.log(n) - 1.5) / n  # what the normal scores of ranks lack in variance
    if wide:
        absorbed = df is not None and error[-1] > 0  # by a df that is fitted
        trims, blurs = jnp.where(absorbed, 0.4, 1), jnp.where(absorbed, 0.5, 0.43)
        bias = trims * trimmed * _inflated(copula) - blurs * jnp.log(n / 3.7) / n * strength
    if df is None:
        return bias, error
    # Both the trimming, and ranks too coarse for the ridge, pass for heavier tails.
    width = gap[:-1].mean()
    trim, ridge = 0.55 * trimmed * width * df**2, 0.15 * wide / (n * width**2 + 0.1) * df**2
    doubted = jnp.hypot(error[-1] * (1 + 5 * wide**4 / n**0.5), 0.7 * ridge)
    return bias.at[-1].set(-trim - ridge), error.at[-1].set(doubted)


def _few_rows(
    copula: Copula, params: Array, error: Array, covariance: Any, allowance: Allowance
) -> tuple[Array, Array]:
    """The bias of a pseudo-likelihood estimate, and the factor by which its error is too small.

    A row strays from the diagonal by about n·(1 − |τ|) ranks. Ranking adds noise to that, which
    weakens strong dependence; and it trims the extremes, which strengthens weak dependence.
    """
    (tau, unit), n = _strength(copula, params, covariance), real(allowance.rows)
    elliptical, gap = isinstance(copula, Elliptical), 1 - abs(tau)
    blur = 0.43 * (1 if elliptical else 2 - 2 / copula.dim) * jnp.log1p(n * gap)
    clayton = isinstance(getattr(copula, "base", copula), Clayton)
    wide = 1 - 2 / copula.dim
    shift, own = tau * (3 * gap - blur), error
    if clayton and wide:  # its few lowest rows decide, and ranking trims those in every column
        shift += wide * (1.85 * gap**2 - 0.3 * tau**3 * blur)
        own = jnp.maximum(error, 1.25 * tau * gap * unit / n**0.5)
    bias = shift / n * unit
    pairwise = _archimedean(copula) and copula.dim == 2 and len(params) == 1
    if isinstance(copula, Elliptical):
        bias, own = _elliptical(copula, bias, own, tau * unit, gap, n)
        pairwise = len(params) - (copula._df is not None) >= copula.dim - 1  # no pooling of pairs
    bias = jnp.nan_to_num(jnp.clip(allowance.points * bias, -_MOST * error, _MOST * error))
    doubted = jnp.hypot(own * (1 + 4 * wide / n), bias / 4)  # families' biases differ by so much
    if pairwise:
        # One extreme row can make the sandwich claim a precision that these families lack.
        least = (0.45 + 1.4 / n**0.5) * (1 - tau**2) / (1 + 0.3 * abs(tau)) / n**0.5
        if clayton:  # its support shrinks up to a row
            bias -= 2 * least * unit * real(params < 0) / n**0.5
        doubted = jnp.maximum(doubted, least * abs(unit))
    for place, part in _ridges(copula):
        more, factor = _widened(part, gap, n / allowance.points)
        bias, doubted = bias.at[place].add(more), doubted.at[place].multiply(factor)
    return jnp.where(error > 0, bias, 0), jnp.clip(jnp.nan_to_num(doubted / error), 1, _MOST)


def _archimedean(copula: Copula | None) -> bool:
    return isinstance(getattr(copula, "base", copula), Archimedean)


def scale_of(
    copula: Copula | None, params: Array, error: Array, covariance: Any, allowance: Allowance
) -> Scale:
    """For the parameters of a copula; or with None, for any real numbers."""
    ranges = [Range(-math.inf, math.inf)] * len(params)
    ranges = ranges if copula is None else list(copula._ranges().values())
    low, high = np.reshape([r[:2] for r in ranges], (-1, 2)).T
    named = np.array([r.interval != "linear" for r in ranges], bool)
    # The error of a parameter that has no upper end grows in proportion to it.
    growing = ~named & np.isinf(high) & (np.isfinite(low) | _archimedean(copula))
    below, above = real(low - growing), real(high)
    if (signed := growing & np.isinf(low)).any():
        below = jnp.where(signed & (params > 0), -10, below)
        above = jnp.where(signed & (params < 0), 10, above)
    bias, inflation = real(0), real(1)
    known = covariance is not None or isinstance(copula, Elliptical)
    if copula is not None and allowance.rows is not None and known and not copula._by_density:
        bias, inflation = _few_rows(copula, params, error, covariance, allowance)
    ends = real(low), real(high), named | growing, below, above
    top = np.array([r.box[1] if r.normal_limit else 0 for r in ranges], float)
    return Scale(*ends, bias, inflation, allowance.noise, real(top) if top.any() else None)
