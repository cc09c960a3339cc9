"""Integrals of J(u, v, C(u, v)): Theorems 5.1 and 5.2 of Tsukahara (2000).

The estimate of C is the checkerboard copula, which counts half of each tie.
"""

import dataclasses
from collections.abc import Callable
from typing import Unpack

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.ndimage import map_coordinates

from .._numerics import quadrature
from .._numerics.arrays import matmul, real, sums_from, tiny
from .._ranks.columns import TableLike
from .._ranks.counts import checkerboard
from .._ranks.gate import require_dim
from .._ranks.sample import Sample
from .._ranks.soft import spans
from .._ranks.soft_pairs import soft_pair_shares
from .._ranks.weighted import part_below, share_below, sums_below
from .._results.estimate import Estimate
from .._results.options import function
from . import intervals
from .influence import Linear, Pairwise, linearize
from .options import Smoothed, measures, prepare

Integrand = Callable[[Array, Array, Array], Array]

_GRID = 256
_CLEARLY_DEPENDENT = 0.086857  # the upper 1% point of the Blum–Kiefer–Rosenblatt law


def _centres(sample: Sample, z: Array | None) -> tuple[Array, Array, Array]:
    """(u, v, C(u, v)) at the centre of each row's cell."""
    start, length = spans(sample, z)
    u, v = sample.filled(start + length / 2) / sample.total
    if z is None:
        return u, v, sample.filled(share_below(sample))
    # A smooth step is half of one plus a smooth sign.
    return u, v, sample.filled(soft_pair_shares(sample, z)[0] + 2 * (u + v) - 1) / 4


def _checkerboard(sample: Sample, z: Array | None, points: Array, axis: Array) -> Array:
    """At the `points` of the lattice on an `axis`."""
    if z is None:
        return checkerboard(sample, points)
    a, b = part_below(sample.total * axis[:, None], *(s[:, None] for s in spans(sample, z)))
    return matmul(a * sample.shares, b.T).ravel()


def _irregular(J: Integrand, sample: Sample, centres: tuple[Array, Array, Array]) -> Array:
    """Whether the data lie near independence, and J is flat or has a kink there."""
    u, v = real(quadrature.lattice(np.array([0.3, 0.55, 0.7]), 2))
    slope = jax.vmap(jax.grad(J, 2))
    above, below = (slope(u, v, u * v + gap) for gap in (1e-5, -1e-5))
    far = abs(slope(u, v, u * v + 0.05)).sum()
    kinked, flat = abs(above - below).sum() > 0.9 * far, abs(above + below).sum() < 0.1 * far
    a, b, w = centres
    return ((kinked & (far > 0)) | flat) & (sample.sum((w - a * b) ** 2) < _CLEARLY_DEPENDENT)


def _bias(J: Integrand, sample: Sample, centres: Array) -> Array:
    """Of the mean of J over the rows, to order 1/n.

    A centre (u, v, w) is a mean over the rows: itself, which adds (½, ½, ¼), and the others,
    which add the indicators of their quadrant. Their variance acts through J's curvature.
    """
    u, v, w = centres
    quadrants = real(np.array([[1, 1, 1], [1, 0, 0], [0, 1, 0], [0, 0, 0]]))[..., None]
    chances = jnp.stack([w, u - w, v - w, 1 - u - v + w])
    untied = 1 - sample.spans[1] / (4 * sample.total * centres[:2] * (1 - centres[:2]))
    step = 1 / 16  # of the way to a quadrant's indicators
    moved = jax.vmap(lambda to: jax.vmap(J)(*(centres + step * (to - centres))))(quadrants)
    itself = real(np.array([[0.5], [0.5], [0.25]])) - centres
    value, slope = jax.jvp(jax.vmap(J), tuple(centres), tuple(itself))
    curvature = (chances * (moved - value)).sum(0) / step**2
    return sample.mean(slope + curvature * untied.prod(0)) / sample.total


@dataclasses.dataclass(frozen=True)
class _KendallType:
    J: Integrand

    def __call__(self, sample: Sample, z: Array | None) -> Linear:
        centres = _centres(sample, z)
        values, (by_u, by_v, by_w) = jax.vmap(jax.value_and_grad(self.J, (0, 1, 2)))(*centres)
        margins = sample.rank_correction(sample.weigh(jnp.stack([by_u, by_v])))
        above = sums_below(sample.reflected(), sample.weigh(by_w)) / sample.total
        irregular = _irregular(self.J, sample, centres)
        bias = _bias(self.J, sample, jnp.stack(centres))
        return Linear(sample.mean(values), values + above + margins, irregular, bias)


@dataclasses.dataclass(frozen=True)
class _SpearmanType:
    J: Integrand
    cells = _GRID**2  # see `over_pairs`

    def __call__(self, sample: Sample, z: Array | None) -> Linear:
        n, side = sample.total, min(sample.size, _GRID)
        g = jnp.minimum(n, _GRID)  # the cells in use, on each side
        cells = real(quadrature.lattice(np.arange(side), 2))
        points = (jnp.minimum(cells, g - 1) + 0.5) / g
        copula = _checkerboard(sample, z, points, points[1, :side])
        both = jax.vmap(jax.value_and_grad(self.J, 2))(*points, copula)
        values, by_w = (jnp.where((cells < g).all(0), a, 0) / g**2 for a in both)
        # To first order this is the mean, over the rows, of J³ summed over the cells above each.
        above = sums_from(sums_from(by_w.reshape(side, side)).T).T

        def linear_part(u: Array, shares: Array) -> Array:
            return matmul(map_coordinates(above, list(u * g), 1, "nearest"), shares)

        centres = _centres(sample, z)
        influence = linearize(linear_part, sample, jnp.stack(centres[:2])).influence
        # The checkerboard's bias lies where the rows do, and ρ's is twelve times its integral.
        a, b = centres[0] - 0.5, centres[1] - 0.5
        scale = jnp.sqrt(sample.mean(a * a) * sample.mean(b * b) + tiny())
        slope = sample.mean(jax.vmap(jax.grad(self.J, 2))(*centres))
        bias = slope * scale * intervals.spearman_bias(sample.mean(a * b) / scale, sample)
        return Linear(values.sum(), influence, _irregular(self.J, sample, centres), bias)


_Functional = _KendallType | _SpearmanType


def _functional(
    name: str, measure: _Functional, x: TableLike, y: TableLike | None, options: Smoothed
) -> Estimate:
    function("J", measure.J)
    if options.get("nan_policy") == "pairwise":  # there is one pair
        options["nan_policy"] = "omit"
    data, z, lag = prepare(x, y, options)
    require_dim(data.sample.dim, (2,), "A functional", "Pass one pair of columns at a time.")
    kind = Pairwise(name, measure, intervals.unbounded, users=True)
    return kind.of(data._replace(vector=True), z, lag)


@measures
def spearman_functional(
    J: Integrand, x: TableLike, y: TableLike | None = None, **options: Unpack[Smoothed]
) -> Estimate:
    """∬ J(u, v, C(u, v)) du dv, by the midpoint rule on min(n, 256)² cells.

    Args:
        J: A JAX function of three scalars.
        x: A table (n, 2); or a vector, with `y`.
        y: A second vector.

    Examples:
        >>> rho = jc.spearman_functional(lambda u, v, w: 12 * (w - u * v), x)
        >>> bool(abs(rho.value - jc.spearman_rho(x).value[0, 1]) < 1e-3)
        True
    """
    return _functional("Spearman-type functional", _SpearmanType(J), x, y, options)


@measures
def kendall_functional(
    J: Integrand, x: TableLike, y: TableLike | None = None, **options: Unpack[Smoothed]
) -> Estimate:
    """∬ J(u, v, C(u, v)) dC(u, v), as a mean over the rows.

    Args:
        J: A JAX function of three scalars.
        x: A table (n, 2); or a vector, with `y`.
        y: A second vector.

    Examples:
        >>> tau = jc.kendall_functional(lambda u, v, w: 4 * w - 1, x)
        >>> bool(abs(tau.value - jc.kendall_tau(x).value[0, 1]) < 1e-2)
        True
    """
    return _functional("Kendall-type functional", _KendallType(J), x, y, options)


_HOEFFDING = _KendallType(lambda u, v, w: (w - u * v) ** 2)
_SCHWEIZER_WOLFF = _SpearmanType(lambda u, v, w: 12 * abs(w - u * v))


@measures
def hoeffding_delta(
    x: TableLike, y: TableLike | None = None, **options: Unpack[Smoothed]
) -> Estimate:
    """Hoeffding's (1948) Δ = ∬ (C − uv)² dC: 0 at independence, 1/30 at perfect dependence.

    Takes a table (n, d) and gives a (d, d) matrix, or two vectors and gives a number.

    Examples:
        >>> print(f"{30 * jc.hoeffding_delta(x[:, 0], -x[:, 0]).value:.1f}")
        1.0
    """
    kind = Pairwise("Hoeffding's delta", _HOEFFDING, intervals.hoeffding, unit=False)
    return kind(x, y, options)


@measures
def schweizer_wolff(
    x: TableLike, y: TableLike | None = None, **options: Unpack[Smoothed]
) -> Estimate:
    """Schweizer and Wolff's (1981) σ = 12 ∬ |C − uv| du dv, from 0 to 1.

    Takes a table (n, d) and gives a (d, d) matrix, or two vectors and gives a number. The
    standard error holds only if C ≠ uv almost everywhere, so data near independence are flagged.

    Examples:
        >>> print(f"{jc.schweizer_wolff(x[:, 0], -x[:, 0]).value:.2f}")
        1.00
    """
    kind = Pairwise("Schweizer-Wolff sigma", _SCHWEIZER_WOLFF, intervals.schweizer_wolff, False)
    return kind(x, y, options)
