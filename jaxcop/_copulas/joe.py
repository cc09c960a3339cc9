"""Joe's family."""

import math
from typing import Any

import jax.numpy as jnp
from jax import Array

from .._models.generic import corners
from .._models.parameters import Range
from .._numerics.stable import log1mexp, log_cexpexp, log_neg_log, ordered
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

    def _log_derivative(self, log_t: Array, k: Any) -> Array:
        log_rest = log_cexpexp(log_t)
        log_y = -jnp.exp(log_t) - log_rest
        ratios = 1 - 1 / (self.theta * jnp.arange(1, self.dim, dtype=float))
        return (
            log_rest / self.theta
            - jnp.log(self.theta)
            + log_y
            + log_polylog(self.dim, k, ratios, log_y)
        )

    def _pair_logpdf(self, u: Array, v: Array) -> Array:
        # 1 − (1 − e^θa)(1 − e^θb) = exp(θa + rest), with a ≥ b.
        theta, (a, b) = self.theta, ordered(jnp.log1p(-u), jnp.log1p(-v))
        rest = jnp.log1p(-jnp.exp(theta * (b - a)) * jnp.expm1(theta * a))
        return (
            theta * (b - a)
            - b
            + (1 / theta - 2) * rest
            + jnp.log(theta - 1 + jnp.exp(theta * a + rest))
        )

    def _tails(self) -> Array:
        return corners(upper=2 - 2 ** (1 / self.theta))
