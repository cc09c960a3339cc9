"""Frank's family. Every 1 − exp(−θa) is written θ·a·exprel(−θa), so θ = 0 is no special case."""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from .._models.chain import Chain, Index
from .._models.generic import Tails, pair_mean
from .._models.parameters import Range
from .._numerics import quadrature
from .._numerics.stable import (
    BERNOULLI,
    horner,
    interior,
    log1prel,
    log_cexpexp,
    log_exprel,
    log_neg_log,
    logaddexp,
    piecewise,
)
from .archimedean import Archimedean, log_polylog


class Frank(Archimedean):
    """Frank's (1979) family, with no tail dependence. At d = 2 it is radially symmetric.

    C(u) = −log(1 + Π(e^(−θuⱼ) − 1) / (e^(−θ) − 1)^(d − 1)) / θ, for θ ≥ 0, or any θ at
    d = 2. Zero is independence.

    Examples:
        >>> print(f"{jc.Frank.from_tau(0.5).theta:.3f}")
        5.736
    """

    ranges = {"theta": Range(-math.inf, math.inf)}
    theta: Array

    def parameter_range(self, name: str) -> Range:
        return super().parameter_range(name) if self.dim == 2 else Range(0, math.inf)

    def _log_mass(self, a: Any) -> Array:
        """log((1 − exp(−θa)) / θ)."""
        return jnp.log(a) + log_exprel(-self.theta * a)

    def _logs(self, log_t: Array) -> tuple[Array, Array]:
        """log(z/θ) and log(1 − z), for z = (1 − exp(−θ))·exp(−t)."""
        t = jnp.exp(log_t)
        return self._log_mass(1.0) - t, logaddexp(log_cexpexp(log_t), -self.theta - t)

    def _from_logs(self, log_ratio: Array, log_rest: Array) -> Array:
        """−log(1 − z)/θ, from log(z/θ) and log(1 − z)."""
        small = abs(log_rest) < 0.5
        ratio = jnp.exp(jnp.where(small, log_ratio, -jnp.inf))
        far = -log_rest / jnp.where(small, 1, self.theta)
        return jnp.where(small, ratio * log1prel(-self.theta * ratio), far)

    def _psi(self, log_t: Array) -> Array:
        return self._from_logs(*self._logs(log_t))

    def _log_phi(self, u: Array) -> Array:
        whole = self._log_mass(1.0)
        return log_neg_log(
            self._log_mass(u) - whole, self._log_mass(1 - u) - self.theta * u - whole
        )

    def _log_derivative(self, log_t: Array, k: Index) -> Array:
        log_ratio, log_rest = self._logs(log_t)
        return log_ratio - log_rest + log_polylog(self.dim, k, self.theta, log_ratio - log_rest)

    def _log_slope(self, u: Array, log_phi: Array) -> Array:
        return -self._log_mass(u) - self.theta * u

    def _pair_cdf(self, u: Array, v: Array) -> Array:
        # C = −log(1 − z)/θ, and 1 − z is written as a sum of positive terms.
        whole, by_v = self._log_mass(1.0), self._log_mass(v)
        rest = logaddexp(by_v - self.theta * u, self._log_mass(1 - v) - self.theta * v)
        return self._from_logs(self._log_mass(u) + by_v - whole, rest - whole)

    def _pair_logpdf(self, u: Array, v: Array) -> Array:
        half = self.theta * (u - v) / 2
        return self._log_mass(1.0) - 2 * logaddexp(
            self._log_mass(v) - half, self._log_mass(1 - v) + half
        )

    def _pair_quantile(self, u: Array, w: Array) -> Array:
        log_w, other = jnp.log(w), jnp.log1p(-w) - self.theta * u
        whole = logaddexp(log_w, other)
        return self._from_logs(
            log_w + self._log_mass(1.0) - whole, logaddexp(log_w - self.theta, other) - whole
        )

    def _chain(self) -> Chain:
        def odds(given: Array, z: Array, _: Index) -> Array:
            u, v, rest = jax.nn.sigmoid(jnp.stack([given, z, -z]))
            below, above = log_exprel(-self.theta * jnp.stack([v, rest]))
            return z + self.theta * (v - u) + below - above

        return Chain(odds) if self.dim == 2 else super()._chain()

    def _corner(self, z: Array, upper: tuple[bool, ...]) -> Array:
        if self.dim > 2:
            return super()._corner(z, upper)
        reflected = self._with(theta=(-1) ** sum(upper) * self.theta)
        return reflected._cdf(interior(jax.nn.sigmoid(z)))

    def _debye(self, weight: Any) -> Array:
        """∫₀¹ weight(s)·((θs/2)·coth(θs/2) − 1)/θ ds, of which τ and ρ are made."""
        s, w = quadrature.tanh_sinh(161, 1e-15)
        x = self.theta * s
        ratio = piecewise(
            abs(x) < 2,
            x,
            lambda x: x * horner(BERNOULLI, x * x),
            lambda x: 0.5 / jnp.tanh(x / 2) - 1 / x,
            (0.0, 2.0),
        )
        return jnp.sum(w * weight(s) * s * ratio)

    def kendall_tau(self) -> Array:
        return 4 * self._debye(lambda s: 1)

    def start_values(self, tau: Array) -> Array:
        t = pair_mean(tau)[None]
        return t / (1 - abs(t)) * horner([9, -8.1, 3.1], abs(t))  # within 2% of θ

    def spearman_rho(self) -> Array:
        return 12 * self._debye(lambda s: 2 * s - 1)

    def tail_dependence(self) -> Tails:
        return 0.0, 0.0
