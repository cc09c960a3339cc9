"""Joe's family."""

import math

import jax.numpy as jnp
from jax import Array, lax

from .._models.chain import Index
from .._models.generic import Tails, pair_mean
from .._models.parameters import Range
from .._numerics.arrays import eps
from .._numerics.stable import log1mexp, log_cexpexp, log_neg_log, ordered, softplus
from .._runtime import loops
from .._runtime.budget import double
from .archimedean import Archimedean, log_polylog


class Joe(Archimedean):
    """Joe's (1993) family, with strong dependence in the upper tail and little elsewhere.

    C(u) = 1 − (1 − Π(1 − (1 − uⱼ)^θ))^(1/θ), for θ ≥ 1. One is independence.

    Examples:
        >>> print(f"{jc.Joe(2.0).tail_dependence().upper:.4f}")
        0.5858
    """

    ranges = {"theta": Range(1, math.inf)}
    theta: Array

    def _psi(self, log_t: Array) -> Array:
        return -jnp.expm1(log_cexpexp(log_t) / self.theta)

    def _log_phi(self, u: Array) -> Array:
        log_power = self.theta * jnp.log1p(-u)
        return log_neg_log(log1mexp(-log_power), log_power)

    def _log_derivative(self, log_t: Array, k: Index) -> Array:
        log_rest = log_cexpexp(log_t)
        log_y = -jnp.exp(log_t) - log_rest
        ratios = 1 - 1 / (self.theta * jnp.arange(1, self.dim, dtype=float))
        return (
            log_rest / self.theta
            - jnp.log(self.theta)
            + log_y
            + log_polylog(self.dim, k, ratios, log_y)
        )

    def _log_slope(self, u: Array, log_phi: Array) -> Array:
        return jnp.log(self.theta) + (self.theta - 1) * jnp.log1p(-u) + jnp.exp(log_phi)

    def _pair(self, u: Array, v: Array) -> tuple[Array, Array, Array]:
        """a ≥ b, which are log(1 − u) and log(1 − v); and log(1 − (1 − e^θa)(1 − e^θb)) − θa."""
        a, b = ordered(jnp.log1p(-u), jnp.log1p(-v))
        return a, b, jnp.log1p(-jnp.exp(self.theta * (b - a)) * jnp.expm1(self.theta * a))

    def _pair_cdf(self, u: Array, v: Array) -> Array:
        theta, (a, b, rest) = self.theta, self._pair(u, v)
        both = jnp.expm1(theta * a) * jnp.expm1(theta * b)
        low = jnp.log1p(-jnp.where(both < 0.5, both, 0))
        return -jnp.expm1(jnp.where(both < 0.5, low, theta * a + rest) / theta)

    def _pair_quantile(self, u: Array, w: Array) -> Array:
        # With y the log odds of (1 − v)^θ, solve softplus(y) + (θ − 1)·softplus(y + s) = e. The
        # left side is convex, so Newton's steps fall to the root from either term's own.
        s, e, slope = -self.theta * jnp.log1p(-u), -self.theta * jnp.log(w), self.theta - 1

        def step(_: Array, y: Array) -> Array:
            near, far = softplus(y), softplus(y + s)
            return y + (near + slope * far - e) / (jnp.expm1(-near) + slope * jnp.expm1(-far))

        first, second = (x + jnp.log(-jnp.expm1(-x)) for x in (e, e / jnp.maximum(slope, eps())))
        start = lax.stop_gradient(jnp.minimum(first, second - s))
        y = loops.fori_loop(0, 9 if double() else 7, step, start)
        return -jnp.expm1(-softplus(-y) / self.theta)

    def _pair_logpdf(self, u: Array, v: Array) -> Array:
        theta, (a, b, rest) = self.theta, self._pair(u, v)
        return (
            theta * (b - a)
            - b
            + (1 / theta - 2) * rest
            + jnp.log(theta - 1 + jnp.exp(theta * a + rest))
        )

    def start_values(self, tau: Array) -> Array:
        t = pair_mean(tau)[None]
        return 1 + t / (1 - t) * (1.725 + 0.275 * t)  # within 1% of θ

    def tail_dependence(self) -> Tails:
        return 0.0, 2 - 2 ** (1 / self.theta)
