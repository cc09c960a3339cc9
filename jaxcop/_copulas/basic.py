"""Independence and the two Fréchet bounds."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._models.base import Copula
from .._models.chain import Chain
from .._models.generic import Tails, corners
from .._numerics.arrays import real
from .._numerics.odds import FAR


class _Fixed(Copula):
    """A copula with no parameters, whose τ and ρ are both `_concordance`."""

    exchangeable = _resolves_corners = True
    _concordance: int

    def kendall_tau(self) -> Array:
        return real(self._concordance)

    spearman_rho = kendall_tau

    def tail_dependence(self) -> Tails:
        along, across = max(self._concordance, 0), max(-self._concordance, 0)
        return corners(along, along, across)

    def _tail_function(self, x: Array, y: Array) -> Array:
        return jnp.minimum(x, y) * self._tails()

    def _chain(self) -> Chain:
        return Chain(
            lambda first, z, _: jnp.where(z >= self._concordance * first, FAR, -FAR),
            inverse=lambda first, odds, _: self._concordance * first,
        )

    def _corner(self, z: Array, upper: tuple[bool, ...]) -> Array:
        if (len(set(upper)) == 1) == (self._concordance > 0):  # the line runs into this corner
            return jax.nn.sigmoid(z.min())
        return jnp.maximum(jax.nn.sigmoid(z.min()) - jax.nn.sigmoid(-z.max()), 0)

    def kendall_cdf(self, t: Array) -> Array:
        return t if self._concordance > 0 else jnp.ones_like(t)

    def logpdf(self, u: Array) -> Array:
        raise ValueError(f"{self._label()} has no density: all its mass lies on a line.")


class Independence(_Fixed):
    """The copula of independent coordinates, C(u) = Π uⱼ.

    Examples:
        >>> print(jc.Independence(3).cdf([0.5, 0.5, 0.5]))
        0.125
    """

    _concordance, max_stable, _independent = 0, True, True

    def cdf(self, u: Array) -> Array:
        return u.prod()

    def logpdf(self, u: Array) -> Array:
        return 0 * u[0]

    def rosenblatt(self, u: Array) -> Array:
        return u

    def inverse_rosenblatt(self, w: Array) -> Array:
        return w

    def _chain(self) -> Chain:
        return Chain(lambda _, z, k: z, inverse=lambda _, odds, k: odds)

    def _corner(self, z: Array, upper: tuple[bool, ...]) -> Array:
        return jax.nn.sigmoid(z).prod()

    def kendall_cdf(self, t: Array) -> Array:
        k = np.arange(self.dim)
        log_factorials = np.log(np.maximum(k, 1)).cumsum()
        return jnp.exp(jnp.log(t) + real(k) * jnp.log(-jnp.log(t)) - real(log_factorials)).sum()


class Comonotonic(_Fixed):
    """The upper Fréchet bound, C(u) = min uⱼ: every coordinate is the same. It has no density.

    Examples:
        >>> print(jc.Comonotonic().cdf([0.25, 0.5]))
        0.25
    """

    _concordance, max_stable, singular = 1, True, True

    def cdf(self, u: Array) -> Array:
        return u.min()

    def rosenblatt(self, u: Array) -> Array:
        return jnp.append(u[0], real(u[1:] >= u[0]))

    def inverse_rosenblatt(self, w: Array) -> Array:
        return jnp.full_like(w, w[0])


class Countermonotonic(_Fixed):
    """The lower Fréchet bound, C(u, v) = max(u + v − 1, 0): v = 1 − u. It has no density.

    Examples:
        >>> print(jc.Countermonotonic().cdf([0.75, 0.5]))
        0.25
    """

    _concordance, singular = -1, True
    bivariate = True

    def cdf(self, u: Array) -> Array:
        return jnp.maximum(u[0] + u[1] - 1, 0)

    def rosenblatt(self, u: Array) -> Array:
        return jnp.append(u[0], real(u[1] >= 1 - u[0]))

    def inverse_rosenblatt(self, w: Array) -> Array:
        return jnp.stack([w[0], 1 - w[0]])
