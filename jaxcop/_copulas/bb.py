"""BB6, BB7 and BB8: Joe's generator, applied to a function of t."""

import math

import jax.numpy as jnp
from jax import Array

from .._models.chain import Index
from .._models.generic import Tails
from .._models.parameters import Range
from .._numerics.arrays import eps
from .._numerics.stable import (
    interior,
    log1prel,
    log_exprel,
    log_neg_log,
    logaddexp,
    ordered,
    softplus,
)
from .archimedean import Archimedean
from .joe import Joe


class _FromJoe(Archimedean):
    """Below, J is Joe's generator with this family's θ."""

    bivariate = True
    theta: Array
    delta: Array

    @property
    def _joe(self) -> Joe:
        return Joe._make(theta=self.theta, dim=2)

    def _curvature(self, log_s: Array) -> Array:
        """−s·J″(s)/J′(s)."""
        s = jnp.exp(log_s)
        return s + (1 - 1 / self.theta) * jnp.exp(-log_exprel(s))

    def _log_density_at(self, u: Array, v: Array, log_s: Array, x_plus_y: Array) -> Array:
        """log(|J′(s)| / (s·J′(x)·J′(y))), with x = J⁻¹(u) and y = J⁻¹(v)."""
        margins = (self.theta - 1) * (jnp.log1p(-u) + jnp.log1p(-v)) + 2 * jnp.log(self.theta)
        return self._joe._log_derivative(log_s, 1) - log_s + margins + x_plus_y

    def _odds(self, tau: Array) -> Array:
        return 1 / (1 - jnp.clip(tau[0, 1], 0.02, 0.99)) - 1


class BB6(_FromJoe):
    """Joe's (2014) two-parameter family with dependence in the upper tail alone.

    ψ(t) = 1 − (1 − exp(−t^(1/δ)))^(1/θ), for θ ≥ 1 and δ ≥ 1. It is Gumbel's at θ = 1 and
    Joe's at δ = 1. The upper tail coefficient is 2 − 2^(1/θδ).

    Examples:
        >>> print(f"{jc.BB6(1.0, 2.0).kendall_tau():.3f}")
        0.500
    """

    ranges = {"theta": Range(1, math.inf), "delta": Range(1, math.inf)}

    def _psi(self, log_t: Array) -> Array:
        return self._joe._psi(log_t / self.delta)

    def _log_phi(self, u: Array) -> Array:
        return self.delta * self._joe._log_phi(u)

    def _log_derivative(self, log_t: Array, k: Index) -> Array:
        log_s = log_t / self.delta
        first = self._joe._log_derivative(log_s, 1) + log_s - log_t - jnp.log(self.delta)
        if k == 1:
            return first
        return first - log_t + jnp.log((self.delta - 1 + self._curvature(log_s)) / self.delta)

    def _pair_logpdf(self, u: Array, v: Array) -> Array:
        # s = (x^δ + y^δ)^(1/δ) = x·exp(rise), with x ≥ y.
        log_x, log_y = ordered(self._joe._log_phi(u), self._joe._log_phi(v))
        rise = jnp.log1p(jnp.exp(self.delta * (log_y - log_x))) / self.delta
        return (
            self._log_density_at(u, v, log_x + rise, jnp.exp(log_x) + jnp.exp(log_y))
            + (self.delta - 1) * (log_y - log_x - 2 * rise)
            + jnp.log(self.delta - 1 + self._curvature(log_x + rise))
        )

    def kendall_tau(self) -> Array:
        return 1 - (1 - self._joe._tau()) / self.delta

    def tail_dependence(self) -> Tails:
        return 0.0, 2 - 2 ** (1 / (self.theta * self.delta))

    def start_values(self, tau: Array) -> Array:
        delta = jnp.sqrt(1 + self._odds(tau))  # half of τ from each parameter
        return jnp.stack([1.8 * delta - 0.8, delta])


class BB7(_FromJoe):
    """The Joe–Clayton family (Joe 2014), with a parameter for each tail.

    ψ(t) = 1 − (1 − (1 + δt)^(−1/δ))^(1/θ), for θ ≥ 1 and δ ≥ 0. It is Clayton's at θ = 1
    and Joe's at δ = 0. The tail coefficients are 2^(−1/δ) and 2 − 2^(1/θ).

    Examples:
        >>> print(jc.BB7(2.0, 1.0).tail_dependence().lower)
        0.5
    """

    ranges = {"theta": Range(1, math.inf), "delta": Range(0, math.inf)}

    def _log_inner(self, log_t: Array) -> Array:
        """log s, for s = log(1 + δt)/δ."""
        log_delta = jnp.log(jnp.where(self.delta > 0, self.delta, 1))
        large = (self.delta > 0) & (log_delta + log_t > 0)
        return jnp.where(
            large,
            jnp.log(softplus(jnp.where(large, log_delta + log_t, 0))) - log_delta,
            log_t + jnp.log(log1prel(self.delta * jnp.exp(jnp.where(large, 0, log_t)))),
        )

    def _psi(self, log_t: Array) -> Array:
        return self._joe._psi(self._log_inner(log_t))

    def _log_phi(self, u: Array) -> Array:
        log_x = self._joe._log_phi(u)
        return log_x + log_exprel(self.delta * jnp.exp(log_x))

    def _log_derivative(self, log_t: Array, k: Index) -> Array:
        log_s = self._log_inner(log_t)
        decay = self.delta * jnp.exp(log_s)
        first = self._joe._log_derivative(log_s, 1) - decay
        return first if k == 1 else first - decay - log_s + jnp.log(decay + self._curvature(log_s))

    def _pair_logpdf(self, u: Array, v: Array) -> Array:
        # s = log(e^δx + e^δy − 1)/δ = x·(1 + rise), with x ≥ y.
        log_x, log_y = ordered(self._joe._log_phi(u), self._joe._log_phi(v))
        delta, x, y = self.delta, jnp.exp(log_x), jnp.exp(log_y)
        ratio = jnp.exp(log_y - log_x + log_exprel(delta * y) - delta * x)
        rise = ratio * log1prel(delta * x * ratio)
        log_s = log_x + jnp.log1p(rise)
        return (
            self._log_density_at(u, v, log_s, x + y)
            + delta * (y - x - 2 * x * rise)
            + jnp.log(delta * x * (1 + rise) + self._curvature(log_s))
        )

    def tail_dependence(self) -> Tails:
        return 2 ** (-1 / jnp.maximum(self.delta, eps())), 2 - 2 ** (1 / self.theta)

    def start_values(self, tau: Array) -> Array:
        return jnp.stack([1 + self._odds(tau), 1.2 * self._odds(tau)])


class BB8(_FromJoe):
    """The Joe–Frank family (Joe 2014): lopsided like Joe's, but with no tail dependence.

    ψ(t) = (1 − (1 − ηe^−t)^(1/θ))/δ with η = 1 − (1 − δ)^θ, for θ ≥ 1 and 0 < δ ≤ 1. It is
    Joe's at δ = 1, and tends to Frank's as θ grows with θδ fixed. A fit looks for θ up
    to 1,000.

    Examples:
        >>> print(f"{jc.BB8(3.0, 0.8).kendall_tau():.4f}")
        0.3473
    """

    # On the log scale, the ridge that leads to Frank's family is straight.
    ranges = {
        "theta": Range(1, math.inf, search=(1.0, 1e3), chart="log", singular=(False, False)),
        "delta": Range(0, 1, "(]", search=(1e-4, 1.0), chart="log"),
    }

    def _share(self, z: Array) -> Array:
        """1 − (1 − z)^θ. At z = 1 its infinite curvature, which would stall a fit, is dropped."""
        return jnp.where(z < 1, -jnp.expm1(self.theta * jnp.log1p(-jnp.where(z < 1, z, 0))), 1)

    def _share_above(self, u: Array) -> Array:
        """1 − ((1 − δ)/(1 − δu))^θ."""
        above = self.delta * (1 - u)
        return self._share(above / (1 - self.delta + above))

    def _shifted(self, log_t: Array) -> Array:
        """log(t − log η)."""
        inside = self.delta < 1
        shift = self._joe._log_phi(jnp.where(inside, self.delta, 0.5))
        return jnp.where(inside, logaddexp(log_t, shift), log_t)

    def _psi(self, log_t: Array) -> Array:
        return self._joe._psi(self._shifted(log_t)) / self.delta

    def _log_phi(self, u: Array) -> Array:
        z, eta = interior(self.delta * u), self._share(self.delta)
        log_above = self.theta * jnp.log1p(-z) + jnp.log(self._share_above(u) / eta)
        return log_neg_log(jnp.log(self._share(z) / eta), log_above)

    def _log_derivative(self, log_t: Array, k: Index) -> Array:
        return self._joe._log_derivative(self._shifted(log_t), k) - jnp.log(self.delta)

    def _pair_logpdf(self, u: Array, v: Array) -> Array:
        # 1 − (1 − e^θa)(1 − e^θb)/η = exp(θa + rest), with a ≥ b.
        theta, eta, (high, low) = self.theta, self._share(self.delta), ordered(u, v)
        a, b = jnp.log1p(-self.delta * low), jnp.log1p(-self.delta * high)
        gap = theta * (b - a)
        rest = jnp.log((jnp.exp(gap) * self._share_above(high) - jnp.expm1(theta * b)) / eta)
        return (
            jnp.log(self.delta / eta * (theta - 1 + jnp.exp(theta * a + rest)))
            + (gap - b)
            + (1 / theta - 2) * rest
        )

    def tail_dependence(self) -> Tails:
        return 0.0, jnp.where(self.delta < 1, 0, 2 - 2 ** (1 / self.theta))

    def _idle(self) -> Array:
        return jnp.append(False, self.theta <= 1)

    def start_values(self, tau: Array) -> Array:
        return jnp.append(1 + 3.7 * self._odds(tau), 0.75)
