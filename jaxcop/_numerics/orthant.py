"""Joint normal and t probabilities, on the uniform scale. `df=None` is the normal law.

Given j coordinates of a spherical t vector, with squared length q, the next one is a
t variate on df + j degrees of freedom, stretched by √((df + q) / (df + j)).
"""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero

from .._runtime import loops
from .._runtime.budget import double
from . import quadrature
from .arrays import Real, einsum, real, total
from .odds import odds_of_score, score_of_odds
from .stable import interior, normal_cdf, normal_quantile
from .student import t_cdf, t_of_score, t_quantile, t_score


def quantile(p: Array, df: Array | None, given: Real = 0, q: Real = 0.0) -> Array:
    """The quantile of the next coordinate, after `given` ones of squared length q."""
    if df is None:
        return normal_quantile(p)
    return t_quantile(p, df + given) * jnp.sqrt((df + q) / (df + given))


def probability(x: Array, df: Array | None, given: Real = 0, q: Real = 0.0) -> Array:
    """The inverse of `quantile`."""
    if df is None:
        return normal_cdf(x)
    return t_cdf(x * jnp.sqrt((df + given) / (df + q)), df + given)


def conditionals(factor: Array, df: Array | None) -> tuple[Callable[..., Array], ...]:
    """The law of coordinate k given those before it, on the scale of log odds.

    The state is the spherical vector so far. Returns the log odds at (state, z, k); the state
    after the first coordinate; the state after (state, z, k); and the quantile at (state, odds, k).
    """

    def variate(odds: Array, given: Real = 0) -> Array:
        score = score_of_odds(odds)
        return score if df is None else t_of_score(score, df + real(given))

    def odds_of(x: Array, given: Real = 0) -> Array:
        return odds_of_score(x if df is None else t_score(x, df + real(given)))

    def stretch(state: Array, k: Array) -> Real:
        return 1 if df is None else jnp.sqrt((df + total(state**2)) / (df + real(k)))

    def spherical(state: Array, z: Array, k: Array) -> Array:
        return (variate(z) - total(factor[k] * state)) / factor[k, k]

    def inverse(state: Array, odds: Array, k: Array) -> Array:
        step = factor[k, k] * stretch(state, k) * variate(odds, k)
        return odds_of(total(factor[k] * state) + step)

    return (
        lambda state, z, k: odds_of(spherical(state, z, k) / stretch(state, k), k),
        lambda z: jnp.zeros(len(factor)).at[0].set(variate(z)),
        lambda state, z, k: state.at[k].set(spherical(state, z, k)),
        inverse,
    )


def _beyond(q: Array, df: Array | None) -> Array:
    """The probability that a spherical pair has a squared length above q."""
    return jnp.exp(-q / 2) if df is None else jnp.exp(-df / 2 * jnp.log1p(q / df))


def _from_bound(quantiles: Array, rho: Array, df: Array | None) -> Array:
    """The copula less the nearer Fréchet bound: Genz's (2004) integral over ρ."""
    nodes, weights = quadrature.gauss(64 if double() else 20)
    # Powers of the nodes resolve the layer at angle 0, which is as thin as |h − k|.
    power = 4 if double() else 2
    sign = jnp.where(rho < 0, -1.0, 1.0)
    h, k, arc = quantiles[0], sign * quantiles[1], jnp.arccos(sign * rho)
    angle = arc * nodes**power
    q = jnp.minimum(((h - k) / jnp.sin(angle)) ** 2, 1e30) + 2 * h * k / (1 + jnp.cos(angle))
    mass = jnp.sum(_beyond(abs(q), df) * (power * nodes ** (power - 1) * weights))
    return -sign * arc * mass / (2 * jnp.pi)


@jax.custom_jvp
def _bivariate(u: Array, rho: Array, df: Array | None, quantiles: Array) -> Array:
    """The quantiles are an argument, so that derivatives of every order share them."""
    bound = jnp.where(rho < 0, jnp.maximum(u[0] + u[1] - 1, 0), jnp.minimum(u[0], u[1]))
    return bound + _from_bound(quantiles, rho, df)


@functools.partial(_bivariate.defjvp, symbolic_zeros=True)
def _bivariate_jvp(at: tuple[Array, ...], by: tuple[Array, ...]) -> tuple[Array, Array]:
    u, rho, df, x = at
    by_u, by_rho, by_df = (t is not None and type(t) is not SymbolicZero for t in by[:3])
    across, terms = (x[::-1] - rho * x) / (sine := jnp.sqrt((1 - rho) * (1 + rho))), []
    if by_u:
        terms.append(total(probability(across, df, 1, x * x) * by[0]))
    if by_rho:
        terms.append(_beyond(x[0] ** 2 + across[0] ** 2, df) / (2 * jnp.pi * sine) * by[1])
    if by_df and by_u:  # then the quantiles' own tangent has a part for u
        terms.append(jax.jacfwd(lambda df: _from_bound(quantile(u, df), rho, df))(df) * by[2])
    elif by_df:
        terms.append(jax.jvp(lambda df, x: _from_bound(x, rho, df), at[2:], by[2:])[1])
    return _bivariate(*at), total(terms)


def bivariate(u: Array, v: Array, rho: Array, df: Array | None) -> Array:
    """The copula of two scalars."""
    return _bivariate(point := jnp.stack([u, v]), rho, df, quantile(point, df))


def cube_rule(dim: int, rough: bool) -> quadrature.Rule:
    """Nodes for `multivariate`: within about 1e-6 at d = 3 and 1e-4 above; 1e-3 if rough."""
    if dim > 3:
        return quadrature.sobol(64 if rough else 2048, dim - 1)
    if rough:
        return quadrature.product(quadrature.gauss(5), 2)
    return quadrature.product(quadrature.tanh_sinh(31 if double() else 21, 1e-7), 2)


def multivariate(u: Array, factor: Array, df: Array | None, rough: bool) -> Array:
    """The copula at one point, by separation of variables (Genz and Bretz 2002)."""
    d = len(u)
    nodes, weights = cube_rule(d, rough)

    def step(state: tuple[Array, Array], inputs: tuple[Array, ...]) -> tuple[object, None]:
        (z, mass), (j, limit, row, w) = state, inputs
        given, q = j.astype(float), jnp.sum(z * z, 0)
        share = probability((limit - einsum("j,jm->m", row, z)) / row[j], df, given, q)
        return (z.at[j].set(quantile(interior(w * share), df, given, q)), mass * share), None

    limits, start = quantile(u, df), (jnp.zeros((d, len(weights))), jnp.asarray(weights))
    (z, mass), _ = loops.scan(step, start, (jnp.arange(d - 1), limits[:-1], factor[:-1], nodes))
    last = (limits[-1] - einsum("j,jm->m", factor[-1], z)) / factor[-1, -1]
    return jnp.sum(mass * probability(last, df, d - 1, jnp.sum(z * z, 0)))
