"""Gumbel's family."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._models.chain import Index
from .._models.generic import Tails, pair_mean
from .._models.parameters import Range
from .._numerics.arrays import real
from .._numerics.stable import (
    log_exprel,
    log_polynomial,
    log_softplus,
    log_weighted_sum,
    ordered,
)
from .._runtime import loops
from .._runtime.budget import double
from .archimedean import Archimedean, row


class Gumbel(Archimedean):
    """Gumbel's (1960) family, with dependence in the upper tail. It is max-stable.

    C(u) = exp(−(Σ (−log uⱼ)^θ)^(1/θ)), for θ ≥ 1. One is independence, and τ = 1 − 1/θ.

    Examples:
        >>> print(f"{jc.Gumbel(2.0).cdf([0.5, 0.5]):.4f}")
        0.3752
    """

    ranges = {"theta": Range(1, math.inf)}
    max_stable = True
    theta: Array

    def _psi(self, log_t: Array) -> Array:
        return jnp.exp(-jnp.exp(log_t / self.theta))

    def _log_phi(self, u: Array) -> Array:
        return self.theta * jnp.log(-jnp.log(u))

    def _coefficients(self) -> Array:
        """b[k − 1, j − 1] in |ψ⁽ᵏ⁾| = ψ·k!/tᵏ·Σⱼ b·xʲ/j!, with x = t^(1/θ).

        Each is a probability, and the recurrence adds no terms of opposite sign.
        """
        j = jnp.arange(1, self.dim + 1, dtype=float)

        def step(b: Array, k: Array) -> tuple[Array, Array]:
            return ((k - j / self.theta) * b + j / self.theta * jnp.append(0.0, b[:-1])) / (
                k + 1
            ), b

        return loops.scan(step, real(j == 1) / self.theta, j)[1]

    def _log_derivative(self, log_t: Array, k: Index) -> Array:
        log_x = log_t / self.theta
        common = log_x - jnp.exp(log_x) - jnp.asarray(k, float) * log_t
        if isinstance(k, int) and k == 1:
            return common - jnp.log(self.theta)
        log_factorial = np.cumsum(np.log(np.arange(1, self.dim + 1)))
        weights = real(row(log_factorial[:, None] - log_factorial, k))
        return common + log_polynomial(weights, row(self._coefficients(), k), log_x)

    def _log_fall(self, log_t: Array, log_a: Array, k: Index) -> Array:
        if not isinstance(k, int) or k > 1:
            return super()._log_fall(log_t, log_a, k)
        log_r = log_softplus(log_a - log_t) - jnp.log(self.theta)  # as in `_pair_quantile`
        grown = log_t / self.theta + log_exprel(jnp.exp(log_r))
        return log_r + log_weighted_sum([real(1), k * (self.theta - 1)], [grown, 0 * grown])

    def _pair_logpdf(self, u: Array, v: Array) -> Array:
        theta, (x, y) = self.theta, ordered(-jnp.log(u), -jnp.log(v))
        gap = jnp.log(y / x)
        rise = jnp.log1p(jnp.exp(theta * gap)) / theta
        norm = x * jnp.exp(rise)
        return x + y - norm + (theta - 1) * (gap - 2 * rise) + jnp.log1p((theta - 1) / norm)

    def _pair_quantile(self, u: Array, w: Array) -> Array:
        # With C(u, v) = u^exp(r), solve x·(eʳ − 1) + (θ − 1)·r = e. The left side is convex,
        # so Newton's steps fall to the root from the smaller of two upper bounds.
        x, e, slope = -jnp.log(u), -jnp.log(w), self.theta - 1

        def step(_: Array, r: Array) -> Array:
            grown = x * jnp.expm1(r)
            return r - (grown + slope * r - e) / (grown + x + slope)

        r = loops.fori_loop(
            0, 8 if double() else 6, step, jnp.minimum(e / (x + slope), jnp.log1p(e / x))
        )
        return jnp.exp(
            -x * jnp.exp((jnp.log(self.theta * r) + log_exprel(self.theta * r)) / self.theta)
        )

    def kendall_tau(self) -> Array:
        return 1 - 1 / self.theta

    def start_values(self, tau: Array) -> Array:
        return 1 / (1 - pair_mean(tau)[None])

    def tail_dependence(self) -> Tails:
        return 0.0, 2 - 2 ** (1 / self.theta)
