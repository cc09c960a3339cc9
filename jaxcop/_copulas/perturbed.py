"""Families that add a small term to the independence copula."""

import functools
import math
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._models.base import Copula
from .._models.chain import Chain, Index
from .._models.generic import Tails
from .._models.parameters import Numbers, Range
from .._numerics.arrays import eps, real
from .._numerics.odds import log_p
from .._numerics.stable import Function, floored_log
from .._results.options import function
from .._runtime.fingerprints import fingerprint
from .._runtime.programs import own_settings
from .basic import Independence


def _tilted(z: Array, tilt: Array) -> Array:
    """The log odds of v + tilt·v(1 − v), for v with log odds z."""
    v, rest = jax.nn.sigmoid(z), jax.nn.sigmoid(-z)
    return z + floored_log(v + (1 + tilt) * rest) - floored_log(rest + (1 - tilt) * v)


class FGM(Copula):
    """The Farlie–Gumbel–Morgenstern family, with the one term of top order.

    C(u) = Π uⱼ·(1 + θ·Π(1 − uⱼ)), for |θ| ≤ 1. At d = 2, τ = 2θ/9 and ρ = θ/3. Above
    that, any d − 1 coordinates are independent.

    Examples:
        >>> print(f"{jc.FGM(0.9).spearman_rho():.4f}")
        0.3000
    """

    ranges = {"theta": Range(-1, 1)}
    exchangeable = _resolves_corners = True
    theta: Array

    @staticmethod
    def stabilize(rho: Numbers) -> Array:
        """The transform h for which √n·(h(ρ̂) − h(ρ)) has variance 1 at d = 2.

        h(ρ) = √(5/11)·arcsin(√(11/5)·ρ) (Schmid and Schmidt 2006). Beyond |ρ| = √(5/11),
        twice as far as the family reaches, it goes on with slope 1.
        """
        edge, rho = math.sqrt(5 / 11), real(rho)
        inside = abs(rho) < edge
        outside = rho + jnp.sign(rho) * edge * (math.pi / 2 - 1)
        return jnp.where(inside, edge * jnp.arcsin(jnp.where(inside, rho, 0) / edge), outside)

    def cdf(self, u: Array) -> Array:
        return u.prod() * (1 + self.theta * (1 - u).prod())

    def logpdf(self, u: Array) -> Array:
        return floored_log(1 + self.theta * (1 - 2 * u).prod())

    def _tilt(self, u: Array) -> Array:
        return self.theta * (1 - 2 * u[:-1]).prod()

    def rosenblatt(self, u: Array) -> Array:
        return u.at[-1].set(u[-1] * (1 + self._tilt(u) * (1 - u[-1])))

    def inverse_rosenblatt(self, w: Array) -> Array:
        a, last = self._tilt(w), w[-1]
        return w.at[-1].set(
            2 * last / (1 + a + jnp.sqrt((1 + a) ** 2 * (1 - last) + (1 - a) ** 2 * last))
        )

    def _chain(self) -> Chain:
        # The state is Π(1 − 2uⱼ), and only the last coordinate feels it.
        return Chain(
            lambda state, z, k: _tilted(z, real(k == self.dim - 1) * self.theta * state),
            lambda z: -jnp.tanh(z / 2),
            lambda state, z, k: -jnp.tanh(z / 2) * state,
        )

    def _corner(self, z: Array, upper: tuple[bool, ...]) -> Array:
        tilt = (-1) ** sum(upper) * self.theta
        return jax.nn.sigmoid(z).prod() * (1 + tilt + tilt * jnp.expm1(log_p(-z).sum()))

    def marginal(self, columns: tuple[int, ...]) -> Copula:
        return self if len(columns) == self.dim else Independence(len(columns))

    def kendall_tau(self) -> Array:
        return 2 * self.theta / 9

    def spearman_rho(self) -> Array:
        return self.theta / 3

    def tail_dependence(self) -> Tails:
        return 0.0, 0.0

    def start_values(self, tau: Array) -> Array:
        return jnp.clip(4.5 * tau[:1, 1], -0.9, 0.9)

    def _invert(self, measure: str, matrix: Array, free: tuple[int, ...]) -> Array:
        if self.dim > 2:
            raise ValueError(
                f"For d > 2 the pairs of FGM are independent, so {measure} says nothing of theta."
            )
        return super()._invert(measure, matrix, free)


class KotzJohnson(Copula):
    """Kotz and Johnson's iterated FGM family.

    C(u, v) = uv + λ·uv(1 − u)(1 − v)(1 + θuv), for |λ| ≤ 1, |θ| ≤ 1 and λ(1 + θ) ≥ −1.
    Spearman's ρ is λ/3 + λθ/12.

    Examples:
        >>> print(f"{jc.KotzJohnson(0.6, 1.0).spearman_rho():.4f}")
        0.2500
    """

    ranges = {"lam": Range(-1, 1), "theta": Range(-1, 1)}
    bivariate = exchangeable = True
    lam: Array
    theta: Array

    def is_valid(self) -> Array:
        """lam * (1 + theta) >= -1, or its density is negative at (1, 1)."""
        return self.lam * (1 + self.theta) >= -1

    def cdf(self, u: Array) -> Array:
        both = u[0] * u[1]
        return both * (1 + self.lam * (1 - u[0]) * (1 - u[1]) * (1 + self.theta * both))

    def _chain(self) -> Chain:
        def odds(given: Array, z: Array, _: Index) -> Array:
            u, v = jax.nn.sigmoid(given), jax.nn.sigmoid(z)
            return _tilted(z, self.lam * (1 - 2 * u + self.theta * u * v * (2 - 3 * u)))

        return Chain(odds)

    def spearman_rho(self) -> Array:
        return self.lam / 3 + self.lam * self.theta / 12

    def tail_dependence(self) -> Tails:
        return 0.0, 0.0

    def start_values(self, tau: Array) -> Array:
        return jnp.append(jnp.clip(4.5 * tau[0, 1], -0.9, 0.9), 0.0)


@functools.lru_cache(maxsize=64)
def _slopes(name: str, f: Function, state: bytes) -> tuple[float, float]:
    """The least and greatest slope of f on [0, 1], from a fine grid. `state` renews it."""
    with own_settings(), jax.ensure_compile_time_eval():
        values, slopes = np.asarray(jax.vmap(jax.value_and_grad(f))(real(np.linspace(0, 1, 4097))))
    scale = abs(values).max()
    if not (scale > 0 and abs(values[[0, -1]]).max() <= 1e-5 * scale and np.isfinite(slopes).all()):
        raise ValueError(
            f"{name} must be 0 at 0 and 1, not 0 throughout, and have a bounded slope."
        )
    return float(slopes.min()), float(slopes.max())


class RodriguezUbeda(Copula):
    """The family of Rodríguez-Lallena and Úbeda-Flores (2004): C(u, v) = uv + λ·f(u)·g(v).

    `f` and `g` are JAX functions of a scalar that vanish at 0 and 1, and λ must keep the
    density 1 + λ·f′(u)·g′(v) from going negative. To fit λ, pass `fixed={"f": f, "g": g}`.

    Examples:
        >>> bump = lambda u: u * (1 - u)
        >>> print(f"{jc.RodriguezUbeda(0.9, bump, bump).spearman_rho():.4f}")
        0.3000
    """

    ranges = {"lam": Range(-math.inf, math.inf)}
    bivariate = True
    lam: Array
    f: Any  # a Function, which mypy would take for a method
    g: Any

    def __init__(self, lam: Numbers, f: Function, g: Function) -> None:
        function("f", f)
        function("g", g)
        vars(self).update(f=f, g=g)
        self._initialise(2, lam=lam)

    @classmethod
    def _template(cls, dim: int, **structure: Function) -> Self:
        if set(structure) != {"f", "g"}:
            raise ValueError("RodriguezUbeda needs its two functions: give fixed={'f': f, 'g': g}.")
        return cls._make(dim=cls._checked_dim(dim), **structure)._at_defaults()

    def parameter_range(self, name: str) -> Range:
        f, g = _slopes("f", self.f, fingerprint(self.f)), _slopes("g", self.g, fingerprint(self.g))
        products = np.outer(f, g)
        slack = 1 + 1e-6  # so that rounding in the slopes does not exclude an exact end
        return Range(-slack / products.max(), -slack / products.min())

    def cdf(self, u: Array) -> Array:
        return u[0] * u[1] + self.lam * self.f(u[0]) * self.g(u[1])

    def _chain(self) -> Chain:
        def odds(given: Array, z: Array, _: Index) -> Array:
            # g(v)/v(1 − v) has a limit at 1, which rounding in g would hide.
            u, v = jax.nn.sigmoid(given), jnp.minimum(jax.nn.sigmoid(z), 1 - eps() ** 0.5)
            return _tilted(z, self.lam * jax.jacfwd(self.f)(u) * self.g(v) / (v * (1 - v)))

        return Chain(odds)

    def tail_dependence(self) -> Tails:
        return 0.0, 0.0

    def start_values(self, tau: Array) -> Array:
        return jnp.zeros(1)  # the likelihood is concave, and τ may not depend on λ at all
