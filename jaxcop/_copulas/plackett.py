"""Plackett's family."""

import math

import jax
import jax.numpy as jnp
from jax import Array

from .._models.base import Copula
from .._models.chain import Chain, Index
from .._models.generic import Tails
from .._models.parameters import Range


class Plackett(Copula):
    """Plackett's (1965) family, in which every 2 × 2 split has the odds ratio θ > 0.

    C solves C·(1 − u − v + C) = θ·(u − C)(v − C). One is independence, and there is no
    tail dependence.

    Examples:
        >>> print(f"{jc.Plackett(4.0).cdf([0.5, 0.5]):.4f}")
        0.3333
    """

    ranges = {
        "theta": Range(0, math.inf, "()", search=(1e-7, 1e7), chart="log", singular=(True, True))
    }
    bivariate = exchangeable = True
    theta: Array

    def _root(self, u: Array, v: Array) -> Array:
        """The root of the quadratic's discriminant, as a sum with no negative term."""
        spread = u * (1 - u) + v * (1 - v)
        return jnp.sqrt((u + v - 1) ** 2 + 2 * self.theta * spread + (self.theta * (u - v)) ** 2)

    def cdf(self, u: Array) -> Array:
        middle, root = 1 + (self.theta - 1) * (u[0] + u[1]), self._root(*u)
        # Of the two forms of the root, take the one that does not cancel.
        top = jnp.where(middle > 0, 2 * self.theta * u[0] * u[1], root - middle)
        return top / jnp.where(middle > 0, middle + root, 2 * (1 - self.theta))

    def logpdf(self, point: Array) -> Array:
        u, v = point
        mixed = u * v + (1 - u) * (1 - v) + self.theta * (u * (1 - v) + v * (1 - u))
        return jnp.log(self.theta * mixed) - 3 * jnp.log(self._root(u, v))

    def _chain(self) -> Chain:
        def odds(given: Array, z: Array, _: Index) -> Array:
            u, v, s, t = jax.nn.sigmoid(jnp.stack([given, z, -given, -z]))  # s = 1 − u, t = 1 − v
            lean = self.theta * (v * s - u * t) + (u * v - s * t)
            return 2 * jnp.arcsinh(lean / (2 * jnp.sqrt(self.theta * v) * jnp.sqrt(t)))

        return Chain(odds)

    def _corner(self, z: Array, upper: tuple[bool, ...]) -> Array:
        return self._with(theta=self.theta ** (-1) ** sum(upper))._cdf(jax.nn.sigmoid(z))

    def tail_dependence(self) -> Tails:
        return 0.0, 0.0
