"""Tawn's asymmetric extreme-value family, and its singular limit, Marshall and Olkin's."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._models.base import Copula
from .._models.generic import Tails
from .._models.parameters import Range
from .._numerics.arrays import eps, real, tiny
from .._numerics.stable import floored_log, log_weighted_sum, ordered, softplus
from .extreme import ExtremeValue

_PSI = Range(0, 1, search=(0.05, 1))  # nearer 0, a sharp ridge through any few rows would win
_ALPHA = Range(0, 1, search=(1e-3, 1))


def _log_blend(share: Array, log: Array) -> Array:
    """log(1 − share + share·exp(log)), also where that is near 0."""
    near = log > -0.5
    close = jnp.log1p(share * jnp.expm1(jnp.where(near, log, 0)))
    return jnp.where(near, close, log_weighted_sum([1 - share, share], [0 * log, log]))


class Tawn(ExtremeValue):
    """Tawn's (1988) asymmetric logistic family: extreme-value, and not exchangeable.

    A(t) = (1 − ψ₁)(1 − t) + (1 − ψ₂)t + ((ψ₁(1 − t))^θ + (ψ₂t)^θ)^(1/θ), for θ ≥ 1 and both
    ψ in [0, 1]. It is `khoudraji(Gumbel(θ), [ψ₁, ψ₂])` in closed form, so Gumbel's at
    ψ₁ = ψ₂ = 1. For a two-parameter form, fit with `fixed={"psi1": 1}` or `{"psi2": 1}`.
    A fit looks for ψ ≥ 0.05, since the likelihood is unbounded near 0.

    Examples:
        >>> print(f"{jc.Tawn(2.0, 0.6, 0.8).tail_dependence().upper:.3f}")
        0.400
    """

    ranges = {"theta": Range(1, math.inf), "psi1": _PSI, "psi2": _PSI}
    theta: Array
    psi1: Array
    psi2: Array

    def _logistic(self, x: Array, y: Array) -> tuple[Array, Array, Array]:
        """N = ((ψ₁x)^θ + (ψ₂y)^θ)^(1/θ), and the logs of its slopes in ψ₁x and ψ₂y."""
        a, b = floored_log(self.psi1) + jnp.log(x), floored_log(self.psi2) + jnp.log(y)
        high, low = ordered(a, b)
        rise = jnp.log1p(jnp.exp(self.theta * (low - high))) / self.theta
        power = self.theta - 1
        return jnp.exp(high + rise), power * (a - high - rise), power * (b - high - rise)

    def _ell(self, x: Array, y: Array) -> Array:
        return (1 - self.psi1) * x + (1 - self.psi2) * y + self._logistic(x, y)[0]

    def _log_slopes(self, x: Array, y: Array) -> tuple[Array, Array]:
        _, p, q = self._logistic(x, y)
        return _log_blend(self.psi1, p), _log_blend(self.psi2, q)

    def _log_density_factor(self, x: Array, y: Array) -> Array:
        # One sum, since any of its weights may vanish where a fit needs their derivatives.
        (norm, p, q), a, b = self._logistic(x, y), self.psi1, self.psi2
        weights = [(1 - a) * (1 - b), a * (1 - b), (1 - a) * b, a * b]
        return log_weighted_sum(weights, [0 * p, p, q, p + q + jnp.log1p((self.theta - 1) / norm)])

    def _kink(self) -> Array:
        return (self.psi1 + eps()) / (self.psi1 + self.psi2 + 2 * eps())

    def _idle(self) -> Array:
        return (self.theta <= 1) & np.array([False, True, True])

    def start_values(self, tau: Array) -> Array:
        # A symmetric one and one to each side. Marshall and Olkin's τ is the most that ψ allows.
        tau = jnp.clip(tau[0, 1], 0.02, 0.99)
        psi = 1 - (1 - tau) * real(np.array([[0.2, 0.2], [0.05, 0.7], [0.7, 0.05]]))
        most = 1 / (1 / psi[:, 0] + 1 / psi[:, 1] - 1)
        return jnp.column_stack([most / (most - tau), psi])


class MarshallOlkin(ExtremeValue):
    """Marshall and Olkin's (1967) family, of two lifetimes that a common shock can end.

    C(u, v) = min(u^(1 − α₁)·v, u·v^(1 − α₂)), for both α in [0, 1]. The curve u^α₁ = v^α₂
    holds the mass τ = α₁α₂/(α₁ + α₂ − α₁α₂), so there is no density and no likelihood.
    Fit it with `method="cvm"`.

    Examples:
        >>> print(f"{jc.MarshallOlkin(0.5, 1.0).kendall_tau():.3f}")
        0.500
    """

    ranges = {"alpha1": _ALPHA, "alpha2": _ALPHA}
    singular = True
    alpha1: Array
    alpha2: Array

    def _ell(self, x: Array, y: Array) -> Array:
        return x + y - jnp.minimum(self.alpha1 * x, self.alpha2 * y)

    def _log_slopes(self, x: Array, y: Array) -> tuple[Array, Array]:
        below = self.alpha1 * x < self.alpha2 * y
        by_x, by_y = floored_log(1 - self.alpha1), floored_log(1 - self.alpha2)
        return jnp.where(below, by_x, 0), jnp.where(below, 0, by_y)

    def rosenblatt(self, u: Array) -> Array:
        x, y = -jnp.log(u)
        below = self.alpha1 * x < self.alpha2 * y
        return u.at[1].set(jnp.exp(x - self._ell(x, y)) * jnp.where(below, 1 - self.alpha1, 1))

    def inverse_rosenblatt(self, w: Array) -> Array:
        # −log v, if v lies below the curve, on it, or above it.
        (x, e), a, b = -jnp.log(w), self.alpha1, self.alpha2
        below = e + a * x + floored_log(1 - a)
        on, above = a * x / jnp.maximum(b, eps()), e / jnp.maximum(1 - b, eps())
        y = jnp.where(b * below > a * x, below, jnp.where(b > 0, jnp.minimum(on, above), e))
        return jnp.stack([w[0], jnp.exp(-y)])

    def _ratio(self, k: int) -> Array:
        a, b = self.alpha1, self.alpha2
        return a * b / jnp.maximum(k * (a + b) - a * b, tiny() ** 0.5)

    def kendall_tau(self) -> Array:
        return self._ratio(1)

    def spearman_rho(self) -> Array:
        return 3 * self._ratio(2)

    def tail_dependence(self) -> Tails:
        least = jnp.minimum(self.alpha1, self.alpha2)
        return real(least >= 1), least

    def start_values(self, tau: Array) -> Array:
        tau = jnp.clip(tau[0, 1], 0.02, 0.99)
        return jnp.full(2, 2 * tau / (1 + tau))


class _Rounded(MarshallOlkin):
    def _ell(self, x: Array, y: Array) -> Array:
        a, b = self.alpha1 * x + eps(), self.alpha2 * y + eps()
        return x + y - a * jnp.exp(-softplus(200 * jnp.log(a / b)) / 200)


def rounded(copula: Copula) -> Copula:
    """With the crease in each Marshall–Olkin cdf rounded off, since a solver would stall on it.

    That moves the cdf by at most 0.0013, and only within about 1% of the curve.
    """

    def creased(node: Any) -> bool:
        return isinstance(node, MarshallOlkin)

    return jax.tree.map(
        lambda node: _Rounded._make(**vars(node)) if creased(node) else node,
        copula,
        is_leaf=creased,
    )
