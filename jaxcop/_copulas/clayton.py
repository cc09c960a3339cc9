"""Clayton's family, and BB1, which is a power of its generator."""

import math

import jax.numpy as jnp
from jax import Array

from .._models.chain import Chain, Index
from .._models.generic import Tails, pair_mean
from .._models.parameters import Range
from .._numerics.arrays import eps, real
from .._numerics.odds import FAR, odds_of_log_log
from .._numerics.stable import (
    log1prel,
    log_cexpexp,
    log_exprel,
    log_softplus,
    ordered,
    softplus,
)
from .archimedean import Archimedean


class Clayton(Archimedean):
    """Clayton's (1978) family, with dependence in the lower tail.

    C(u) = max(Σ uⱼ^−θ − d + 1, 0)^(−1/θ), for θ ≥ 0, or θ > −1 at d = 2. Zero is
    independence, and τ = θ/(θ + 2). A negative θ leaves no mass near the origin.

    Examples:
        >>> print(jc.Clayton(2.0).kendall_tau())
        0.5
    """

    ranges = {"theta": Range(-1, math.inf, "()", linked_from=0)}
    theta: Array

    def parameter_range(self, name: str) -> Range:
        return super().parameter_range(name) if self.dim == 2 else Range(0, math.inf)

    def _exponent(self, log_t: Array) -> tuple[Array, Array]:
        """−log ψ(t) = log(1 + θt)/θ, and whether t lies inside the support."""
        log_theta = jnp.log(jnp.where(self.theta > 0, self.theta, 1))
        large = (self.theta > 0) & (log_theta + log_t > 0)
        t = jnp.exp(jnp.where(large, 0, log_t))
        inside = ~(self.theta * t <= -1)
        small = t * log1prel(jnp.where(inside, self.theta * t, 0))
        return jnp.where(large, softplus(log_theta + log_t) * jnp.exp(-log_theta), small), inside

    def _psi(self, log_t: Array) -> Array:
        exponent, inside = self._exponent(log_t)
        return jnp.where(inside, jnp.exp(-exponent), 0)

    def _log_phi(self, u: Array) -> Array:
        return jnp.log(-jnp.log(u)) + log_exprel(-self.theta * jnp.log(u))

    def _log_derivative(self, log_t: Array, k: Index) -> Array:
        exponent, inside = self._exponent(log_t)
        j, order = jnp.arange(self.dim, dtype=float), jnp.asarray(k, float)
        rising = jnp.sum(jnp.log1p(jnp.where(j < order, j, 0) * self.theta))
        return jnp.where(inside, rising - (1 + order * self.theta) * exponent, -jnp.inf)

    def _log_slope(self, u: Array, log_phi: Array) -> Array:
        return -(1 + self.theta) * jnp.log(u)

    def _pair(self, u: Array, v: Array) -> tuple[Array, Array, Array, Array]:
        """x ≥ y, which are −log u and −log v; −log C − x; and whether C is positive."""
        # u^−θ + v^−θ − 1 = exp(θx)·(1 + θs), and s cannot overflow.
        theta, (x, y) = self.theta, ordered(-jnp.log(u), -jnp.log(v))
        s = y * jnp.exp(log_exprel(theta * y) - theta * x)
        inside = ~(theta * s <= -1)
        return x, y, s * log1prel(jnp.where(inside, theta * s, 0)), inside

    def _pair_cdf(self, u: Array, v: Array) -> Array:
        x, _, rest, inside = self._pair(u, v)
        return jnp.where(inside, jnp.exp(-x - rest), 0)

    def _pair_logpdf(self, u: Array, v: Array) -> Array:
        theta, (x, y, rest, inside) = self.theta, self._pair(u, v)
        return jnp.where(
            inside, jnp.log1p(theta) + y - theta * (x - y) - (1 + 2 * theta) * rest, -jnp.inf
        )

    def _pair_quantile(self, u: Array, w: Array) -> Array:
        return self._psi(self._log_step(-jnp.log(u), -jnp.log(w) / (1 + self.theta)))

    def _log_step(self, x: Array, rise: Array) -> Array:
        """log φ of the coordinate that adds `rise` to x = −log C."""
        return self.theta * x + jnp.log(rise) + log_exprel(self.theta * rise)

    def _next(self, log_t: Array, w: Array, k: Index) -> Array:
        rise = -jnp.log(w) / (1 + real(k) * self.theta)
        return self._psi(self._log_step(self._exponent(log_t)[0], rise))

    def _log_exponent(self, log_t: Array) -> Array:
        """log(−log ψ(t)), also where t underflows."""
        raised = jnp.maximum(log_t, 2 * math.log(eps()))
        exponent, inside = self._exponent(raised)
        return jnp.where(inside, jnp.log(exponent) + (log_t - raised), math.log(FAR))

    def _log_rise(self, x: Array, z: Array) -> Array:
        """The log of what a coordinate with log odds z adds to x = −log C."""
        return self._log_exponent(self._log_phi_at(z) - self.theta * x)

    def _chain(self) -> Chain:
        # The state is x. Given k coordinates, −log P(U ≤ u) is (1 + kθ) times u's rise.
        def inverse(x: Array, odds: Array, k: Index) -> Array:
            rise = log_softplus(-odds) - jnp.log1p(real(k) * self.theta)
            log_phi = rise + log_exprel(self.theta * jnp.exp(rise)) + self.theta * x
            return odds_of_log_log(self._log_exponent(log_phi))

        return Chain(
            lambda x, z, k: odds_of_log_log(self._log_rise(x, z) + jnp.log1p(real(k) * self.theta)),
            lambda z: softplus(-z),
            lambda x, z, k: x + jnp.exp(self._log_rise(x, z)),
            inverse,
        )

    def _corner(self, z: Array, upper: tuple[bool, ...]) -> Array:
        if len(set(upper)) == 1:
            return super()._corner(z, upper)
        x = softplus(-z[upper.index(False)])
        return jnp.exp(log_cexpexp(self._log_rise(x, -z[upper.index(True)])) - x)

    def kendall_tau(self) -> Array:
        return self.theta / (self.theta + 2)

    def start_values(self, tau: Array) -> Array:
        return 2 / (1 - pair_mean(tau)[None]) - 2

    def tail_dependence(self) -> Tails:
        return 2 ** (-1 / jnp.maximum(self.theta, eps())), 0.0


class BB1(Archimedean):
    """Joe's (1997) two-parameter family, with dependence in both tails.

    C(u, v) = (1 + ((u^−θ − 1)^δ + (v^−θ − 1)^δ)^(1/δ))^(−1/θ), for θ ≥ 0 and δ ≥ 1.
    It is Gumbel's at θ = 0 and Clayton's at δ = 1, and τ = 1 − 2/(δ(θ + 2)).

    Examples:
        >>> print(jc.BB1(2.0, 2.0).kendall_tau())
        0.75
    """

    ranges = {"theta": Range(0, math.inf), "delta": Range(1, math.inf)}
    bivariate = True
    theta: Array
    delta: Array

    @property
    def _inner(self) -> Clayton:
        return Clayton._make(theta=self.theta, dim=2)

    def _psi(self, log_t: Array) -> Array:
        return self._inner._psi(log_t / self.delta)

    def _log_phi(self, u: Array) -> Array:
        return self.delta * self._inner._log_phi(u)

    def _log_derivative(self, log_t: Array, k: Index) -> Array:
        log_s = log_t / self.delta
        exponent = self._inner._exponent(log_s)[0]
        first = log_s - log_t - (1 + self.theta) * exponent - jnp.log(self.delta)
        if k == 1:
            return first
        curvature = self.delta - 1 + (1 + self.theta) * jnp.exp(log_s - self.theta * exponent)
        return first - log_t + jnp.log(curvature / self.delta)

    def kendall_tau(self) -> Array:
        return 1 - 2 / (self.delta * (self.theta + 2))

    def tail_dependence(self) -> Tails:
        return 2 ** (-1 / jnp.maximum(self.theta * self.delta, eps())), 2 - 2 ** (1 / self.delta)

    def start_values(self, tau: Array) -> Array:
        delta = (1 - jnp.clip(tau[0, 1], 0.02, 0.99)) ** -0.5  # half of τ from each parameter
        return jnp.stack([2 * delta - 2, delta])
