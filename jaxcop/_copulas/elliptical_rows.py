"""Each row's term in an elliptical likelihood, with its derivatives in closed form.

A row has the quantiles x, and the vector v = x·√((df + d)/(df + xᵀR⁻¹x)); for the Gaussian, v = x.
Its score in the matrix R is then R⁻¹(vvᵀ − R)R⁻¹/2. A prime is a derivative in log df.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from .._numerics.arrays import inner_products, matmul, total
from .._numerics.student import log_constant_jet, quantile_jet
from .._ranks.sample import Sample
from .._runtime.budget import fence

_LOG_ROOT = math.log(2 * math.pi) / 2


class Tail(NamedTuple):
    """What the t has and the Gaussian lacks."""

    freedom: Array  # df + d
    score: Array  # (n,) log c′
    curvature: Array  # (n,) log c″
    drift: Array  # (d, n) L⁻¹v′
    slopes: Array  # (d, n) of the score in u


class Rows(NamedTuple):
    logs: Array  # (n,) log c
    white: Array  # (d, n) L⁻¹v, for R = LLᵀ
    stretch: Array  # (d, n) ∂x/∂u, scaled as v is
    tail: Tail | None


def _dot(a: Array, b: Array) -> Array:
    return total(a * b)


def times(matrix: Array, x: Array) -> Array:
    """For two columns it is written out, which matters in a loop of replicates."""
    return matmul(matrix, x) if len(x) > 2 else matrix[:, :1] * x[0] + matrix[:, 1:] * x[1]


def moment(a: Array, b: Array, sample: Sample) -> Array:
    """The mean of (abᵀ + baᵀ)/2, for vectors (d, n)."""
    product = inner_products(sample.weigh(a), b)
    return (product + product.T) / (2 * sample.total)


@jax.jit
def rows_at(scores: Array, inverse: Array, df: Array | None) -> Rows:
    """From the normal scores (d, n) of the rows, and L⁻¹. `df=None` is the Gaussian."""
    half_log_det = -jnp.log(jnp.diag(inverse)).sum()
    if df is None:
        white = times(inverse, scores)
        logs = (_dot(scores, scores) - _dot(white, white)) / 2 - half_log_det
        return Rows(logs, white, jnp.exp(scores**2 / 2 + _LOG_ROOT), None)

    # With ξ = x/√df, the margins enter by y = log(1 + ξ²), and the row by J = log(1 + ξᵀR⁻¹ξ).
    (ratio, g1, g2), (y, y1, y2) = quantile_jet(scores, df)
    (c, c1, c2), (peak, peak1) = log_constant_jet(df, len(scores))
    freedom = df + len(scores)
    shift = jnp.maximum(y.max(0) - 30, 0)  # or ξ² could overflow
    xi = fence(lambda: scores * jnp.exp(ratio - shift / 2))
    white, moved = times(inverse, xi), times(inverse, g1 * xi)
    rest = jnp.log1p(_dot(white, white) + jnp.expm1(-shift))
    joint, unit = shift + rest, jnp.exp(-rest / 2)
    xi, white, moved = unit * xi, unit * white, unit * moved
    dual = times(inverse.T, white)
    joint1 = 2 * _dot(white, moved)
    joint2 = 2 * (_dot(dual, (g2 + g1 * g1) * xi) + _dot(moved, moved)) - joint1**2

    own, own1, own2 = total(y), total(y1), total(y2)
    gap, gap1 = df * (own - joint), df * (own1 - joint1)
    logs = c - half_log_det + (gap + own - len(scores) * joint) / 2
    score = c1 + (gap + gap1 + own1 - len(scores) * joint1) / 2
    curvature = c2 + (gap + 2 * gap1 + (df + 1) * own2 - freedom * joint2) / 2

    # ∂ξ/∂u is one over the density of ξ.
    stretch = jnp.exp(((df + 1) * y - joint) / 2 - peak)
    growth = (df * y + (df + 1) * y1) / 2 - peak1
    by_margin = xi * jnp.exp(joint - y) * (df + (df + 1) * (g1 + growth - y1))
    by_row = df * dual + freedom * (times(inverse.T, moved) + dual * (growth - joint1))
    root = jnp.sqrt(freedom)
    drift = root * (moved + white * (df / freedom - joint1) / 2)
    tail = Tail(freedom, score, curvature, drift, stretch * (by_margin - by_row))
    return Rows(logs, root * white, root * stretch, tail)
