"""Bivariate extreme-value copulas, C(u, v) = exp(−ℓ(x, y)) with x = −log u, y = −log v."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import log_ndtr, ndtr

from .._models.base import Copula
from .._models.generic import corners, unit_rule
from .._models.parameters import Range
from .._numerics.arrays import real
from .._numerics.stable import floored_log, log_cexpexp, log_neg_log, logaddexp, softplus


class ExtremeValue(Copula):
    """The base of bivariate extreme-value families: C(u, v) = (uv)^A(t), t = log v / log uv.

    Subclass this with the `ranges` of the parameters and a `pickands` function A, which is
    convex and lies between max(t, 1 − t) and 1 (Pickands 1981).

    Examples:
        >>> class Mixed(jc.ExtremeValue):
        ...     ranges = {"theta": (0, 1)}
        ...     def pickands(self, t):
        ...         return 1 - self.theta * t * (1 - t)
        >>> print(Mixed(1.0).tail_dependence().upper)
        0.5
    """

    _bivariate = True

    def pickands(self, t: Array) -> Array:
        """A(t), for a scalar t in (0, 1)."""
        raise TypeError(f"{type(self).__name__} must define pickands(self, t).")

    def _ell(self, x: Array, y: Array) -> Array:
        return (x + y) * self.pickands(y / (x + y))

    def _log_partials(self, x: Array, y: Array) -> tuple[Array, Array, Array]:
        """The logs of ∂ℓ/∂x, ∂ℓ/∂y and −∂²ℓ/∂x∂y."""
        t, slope = y / (x + y), jax.jacfwd(self.pickands)
        a, da, dda = self.pickands(t), slope(t), jax.jacfwd(slope)(t)
        return (
            floored_log(a - t * da),
            floored_log(a + (1 - t) * da),
            floored_log(t * (1 - t) * dda / (x + y)),
        )

    def _cdf(self, u: Array) -> Array:
        return jnp.exp(-self._ell(*-jnp.log(u)))

    def _logpdf(self, u: Array) -> Array:
        x, y = -jnp.log(u)
        by_x, by_y, by_both = self._log_partials(x, y)
        return x + y - self._ell(x, y) + logaddexp(by_x + by_y, by_both)

    def _conditional(self, u: Array, k: int) -> Array:
        x, y = -jnp.log(u)
        return jnp.exp(x - self._ell(x, y) + self._log_partials(x, y)[0])

    def _integral(self, f: Callable[[Array, Array], Array]) -> Array:
        """∫ f(1 − t, t) dt, in halves, since strong dependence puts a bend in the middle."""
        nodes, weights = unit_rule(121)
        near, far = nodes / 2, 1 - nodes / 2
        values = jax.vmap(f)(real(np.r_[near, far]), real(np.r_[far, near]))
        return jnp.sum(np.tile(weights, 2) / 2 * values)

    def _tau(self) -> Array:
        def term(x: Array, y: Array) -> Array:
            by_x, by_y, _ = self._log_partials(x, y)
            return 1 - jnp.exp(by_x + by_y) / self._ell(x, y) ** 2

        return self._integral(term)

    def _rho(self) -> Array:
        return self._integral(lambda x, y: 12 / (1 + self._ell(x, y)) ** 2 - 3)

    def _tails(self) -> Array:
        return corners(upper=2 - 2 * self.pickands(real(0.5)))


class Galambos(ExtremeValue):
    """Galambos's (1975) extreme-value family.

    A(t) = 1 − (t^−θ + (1 − t)^−θ)^(−1/θ), for θ > 0. Independence is the limit at zero.

    Examples:
        >>> print(jc.Galambos(1.0).tail_dependence().upper)
        0.5
    """

    ranges = {"theta": Range(0, math.inf, "()", search=(0.045, 1e4))}
    _exchangeable = True
    theta: Array

    def pickands(self, t: Array) -> Array:
        return self._ell(1 - real(t), real(t))

    def _log_shares(self, x: Array, y: Array) -> tuple[Array, Array]:
        """The logs of p = x^−θ / (x^−θ + y^−θ) and of 1 − p."""
        gap = self.theta * jnp.log(x / y)
        return -softplus(gap), -softplus(-gap)

    def _ell(self, x: Array, y: Array) -> Array:
        return x + y - x * jnp.exp(self._log_shares(x, y)[0] / self.theta)

    def _log_partials(self, x: Array, y: Array) -> tuple[Array, Array, Array]:
        (p, q), power = self._log_shares(x, y), 1 + 1 / self.theta
        return (
            log_cexpexp(jnp.log(power) + log_neg_log(p, q)),
            log_cexpexp(jnp.log(power) + log_neg_log(q, p)),
            jnp.log((1 + self.theta) / y) + power * p + q,
        )


class HuslerReiss(ExtremeValue):
    """The Hüsler–Reiss (1989) family: the extreme-value limit of Gaussian copulas.

    A(t) = t·Φ(1/θ + θr/2) + (1 − t)·Φ(1/θ − θr/2), with r = log(t/(1 − t)), for θ > 0.
    Independence is the limit at zero.

    Examples:
        >>> print(f"{jc.HuslerReiss(1.0).tail_dependence().upper:.4f}")
        0.3173
    """

    ranges = {"theta": Range(0, math.inf, "()", search=(0.19, 1e4))}
    _exchangeable = True
    theta: Array

    def pickands(self, t: Array) -> Array:
        return self._ell(1 - real(t), real(t))

    def _scores(self, x: Array, y: Array) -> tuple[Array, Array]:
        half = self.theta * jnp.log(x / y) / 2
        return 1 / self.theta + half, 1 / self.theta - half

    def _ell(self, x: Array, y: Array) -> Array:
        a, b = self._scores(x, y)
        return x * ndtr(a) + y * ndtr(b)

    def _log_partials(self, x: Array, y: Array) -> tuple[Array, Array, Array]:
        a, b = self._scores(x, y)
        by_both = jnp.log(self.theta / (2 * y * math.sqrt(2 * math.pi))) - a * a / 2
        return log_ndtr(a), log_ndtr(b), by_both
