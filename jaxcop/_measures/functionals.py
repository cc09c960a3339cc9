"""Integrals of J(u, v, C(u, v)): Theorems 5.1 and 5.2 of Tsukahara (2000).

The estimate of C is the checkerboard copula, which counts half of each tie.
"""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._numerics import quadrature
from .._numerics.arrays import index, real, sums_from
from .._ranks.counts import cell, checkerboard, count_cell, share_and_slopes
from .._ranks.dominance import dominance
from .._ranks.gate import admit_either, require_dim
from .._ranks.sample import Sample
from .._results.estimate import Estimate
from .._results.options import function
from .influence import Linear, pairwise

Integrand = Callable[[Array, Array, Array], Array]

_GRID = 256
_CLEARLY_DEPENDENT = 0.086857  # the upper 1% point of the Blum–Kiefer–Rosenblatt law


def _centres(sample: Sample) -> tuple[Array, Array, Array]:
    """(u, v, C(u, v)) at the centre of each row's cell."""
    u, v = (sample.average - 0.5) / sample.total
    return u, v, sample.filled(real(count_cell(sample))) / (4 * sample.total)


def _irregular(J: Integrand, sample: Sample) -> Array:
    """Whether J has a kink at independence, or is flat there and the data lie near it."""
    u, v = real(quadrature.lattice(np.array([0.3, 0.55, 0.7]), 2))
    slope = jax.vmap(jax.grad(J, 2))
    above, below = (slope(u, v, u * v + gap) for gap in (1e-5, -1e-5))
    far = abs(slope(u, v, u * v + 0.05)).sum()
    kinked, flat = abs(above - below).sum() > 0.9 * far, abs(above + below).sum() < 0.1 * far
    a, b, w = _centres(sample)
    return (kinked & (far > 0)) | (flat & (sample.sum((w - a * b) ** 2) < _CLEARLY_DEPENDENT))


def _sums_above(sample: Sample, weights: Array) -> Array:
    """For each row, the sum of the weights of the rows above it, with half of each tie."""
    mirror = sample.reflected()
    if sample.runs is None:
        return dominance(mirror.high)(weights[:, None])[:, 0] - 0.75 * weights
    corners = cell(mirror.low, mirror.high).reshape(2, -1)
    return dominance(mirror.high, corners)(weights[:, None]).reshape(4, -1).mean(0)


@dataclasses.dataclass(frozen=True)
class _KendallType:
    J: Integrand

    def __call__(self, sample: Sample, _: None) -> Linear:
        values, (by_u, by_v, by_w) = jax.vmap(jax.value_and_grad(self.J, (0, 1, 2)))(
            *_centres(sample)
        )
        margins = sample.rank_correction(sample.weigh(jnp.stack([by_u, by_v])))
        influence = values + _sums_above(sample, sample.weigh(by_w)) / sample.total + margins
        return Linear(sample.mean(values), influence, _irregular(self.J, sample))


@dataclasses.dataclass(frozen=True)
class _SpearmanType:
    J: Integrand
    cells = _GRID**2  # see `over_pairs`

    def __call__(self, sample: Sample, _: None) -> Linear:
        n, side = sample.total, min(sample.size, _GRID)
        g = jnp.minimum(n, _GRID)  # the cells in use, on each side
        cells = real(quadrature.lattice(np.arange(side), 2))
        points = (jnp.minimum(cells, g - 1) + 0.5) / g
        both = jax.vmap(jax.value_and_grad(self.J, 2))(*points, checkerboard(sample, points))
        values, by_w = (jnp.where((cells < g).all(0), a, 0) / g**2 for a in both)
        # Each row's influence sums J³·Z over the grid points above it.
        first = index((sample.average - 0.5) / n * g + 0.5)
        by_u, by_v = (by_w * share_and_slopes(sample, sample.corners(points))[1]).reshape(
            2, side, side
        )
        joint = sums_from(sums_from(by_w.reshape(side, side)).T)[first[1], first[0]]
        influence = joint - sums_from(by_u.sum(1))[first[0]] - sums_from(by_v.sum(0))[first[1]]
        return Linear(values.sum(), influence, _irregular(self.J, sample))


def _functional(name: str, kind: Any, J: Integrand, x: Any, y: Any, nan_policy: str) -> Estimate:
    function("J", J)
    data = admit_either(x, y, "omit" if nan_policy == "pairwise" else nan_policy)
    require_dim(data.sample.dim, (2,), "A functional", "Pass one pair of columns at a time.")
    return pairwise(name, kind(J), data._replace(vector=True))


def spearman_functional(
    J: Integrand, x: Any, y: Any = None, *, nan_policy: str = "raise"
) -> Estimate:
    """∬ J(u, v, C(u, v)) du dv, by the midpoint rule on min(n, 256)² cells.

    Args:
        J: A JAX function of three scalars.
        x: A table (n, 2); or a vector, with `y`.
        y: A second vector.
        nan_policy: As in `kendall_tau`.

    Examples:
        >>> rho = jc.spearman_functional(lambda u, v, w: 12 * (w - u * v), x)
        >>> bool(abs(rho.value - jc.spearman_rho(x).value[0, 1]) < 1e-3)
        True
    """
    return _functional("Spearman-type functional", _SpearmanType, J, x, y, nan_policy)


def kendall_functional(
    J: Integrand, x: Any, y: Any = None, *, nan_policy: str = "raise"
) -> Estimate:
    """∬ J(u, v, C(u, v)) dC(u, v), as a mean over the rows.

    Args:
        J: A JAX function of three scalars.
        x: A table (n, 2); or a vector, with `y`.
        y: A second vector.
        nan_policy: As in `kendall_tau`.

    Examples:
        >>> tau = jc.kendall_functional(lambda u, v, w: 4 * w - 1, x)
        >>> bool(abs(tau.value - jc.kendall_tau(x).value[0, 1]) < 1e-2)
        True
    """
    return _functional("Kendall-type functional", _KendallType, J, x, y, nan_policy)


_HOEFFDING = _KendallType(lambda u, v, w: (w - u * v) ** 2)
_SCHWEIZER_WOLFF = _SpearmanType(lambda u, v, w: 12 * abs(w - u * v))


def hoeffding_delta(x: Any, y: Any = None, *, nan_policy: str = "raise") -> Estimate:
    """Hoeffding's (1948) Δ = ∬ (C − uv)² dC: 0 at independence, 1/30 at perfect dependence.

    Takes a table (n, d) and gives a (d, d) matrix, or two vectors and gives a number.

    Examples:
        >>> print(f"{30 * jc.hoeffding_delta(x[:, 0], -x[:, 0]).value:.1f}")
        1.0
    """
    return pairwise("Hoeffding's delta", _HOEFFDING, admit_either(x, y, nan_policy), unit=False)


def schweizer_wolff(x: Any, y: Any = None, *, nan_policy: str = "raise") -> Estimate:
    """Schweizer and Wolff's (1981) σ = 12 ∬ |C − uv| du dv, from 0 to 1.

    Takes a table (n, d) and gives a (d, d) matrix, or two vectors and gives a number. The
    standard error holds only if C ≠ uv almost everywhere, as the status recalls.

    Examples:
        >>> print(f"{jc.schweizer_wolff(x[:, 0], -x[:, 0]).value:.2f}")
        1.00
    """
    return pairwise(
        "Schweizer-Wolff sigma", _SCHWEIZER_WOLFF, admit_either(x, y, nan_policy), unit=False
    )
