"""The copula's term in each row's log-likelihood, as a function of the margins' log odds."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._models.base import Copula
from .._models.extremes import log_density
from .._models.family import Model
from .._models.generic import over, pairs
from .._models.pairs import pair_margins
from .._models.parameters import Box
from .._numerics.arrays import eps, iota, real, tiled
from .._numerics.odds import log_p
from .._numerics.stable import interior
from .._runtime.budget import rows_per_tile
from .._runtime.programs import program


class Slopes(NamedTuple):
    """Derivatives in the copula's coordinates c (p,), and in each row's own log odds z (d,)."""

    value: Array  # the mean over the rows
    c: Array  # (p, size)
    z: Array  # (d, size)
    cc: Array  # (p, p), of the mean
    cz: Array  # (p, d, size)
    zz: Array  # (d, d, size)


def resolution() -> float:
    """The 1 − u below which rounding u costs a likelihood more than a hundredth."""
    return 100 * eps()


def box_of(model: Model) -> Box:
    ranges = list(model.template._ranges().values())
    return Box([ranges[k] for k in model.free])


def _density(copula: Copula, z: Array, far: bool) -> Array:
    return log_density(copula, z, resolution() if far else None)[0]


def _pair(copula: Copula, z: Array, flags: Array, censored: tuple[bool, ...], far: bool) -> Array:
    """The log of the chance of what is censored, given the rest, over that under independence.

    This is the likelihood of Shih and Louis (1995), for either side.
    """
    exact, side = flags == 0, -real(flags)
    found, alone = _density(copula, jnp.where(exact.all(0), z, 0), far), log_p(side * z)
    for j in np.flatnonzero(censored).tolist():
        chain, here = copula._margin((1 - j, j))._chain(), ~exact[j] & exact[1 - j]
        odds = over(
            lambda z, chain=chain, j=j: chain.odds(chain.start(z[1 - j]), z[j], 1),  # type: ignore[misc]
            jnp.where(here, z, 0),
            8 * copula._cost(),
        )
        found = jnp.where(here, log_p(side[j] * odds) - alone[j], found)
    if not all(censored):
        return found
    both = ~exact.any(0)
    u = interior(jax.nn.sigmoid(jnp.where(both, z, 0)))
    # The excess over independence has the same size in all four quadrants.
    excess = side.prod(0) * (copula._at("cdf", u) - u.prod(0))
    independent = jnp.exp(jnp.where(both, alone, 0).sum(0))
    return jnp.where(both, jnp.log(jnp.maximum(1 + excess / independent, eps())), found)


def _rows(
    copula: Copula, z: Array, flags: Array | None, censored: tuple[bool, ...], far: bool
) -> Array:
    """With censoring above two columns, it is a sum over pairs that counts each column once."""
    if flags is None:
        return _density(copula, z, far)
    if copula.dim == 2:
        return _pair(copula, z, flags, censored, far)
    own, margin = pair_margins(copula)
    columns = np.transpose(pairs(copula.dim))

    def one(own: Array, k: Array, z: Array, flags: Array) -> Array:
        return _pair(margin(own, k), z, flags, (True, True), far)

    terms = jax.vmap(one)(own, iota(len(own)), z[columns], flags[columns])
    return terms.sum(0) / (copula.dim - 1)


@program(static=("censored", "far"))
def mean_term(
    model: Model,
    theta: Array,
    z: Array,
    flags: Array | None,
    shares: Array,
    censored: tuple[bool, ...],
    far: bool,
) -> Array:
    return jnp.sum(_rows(model.copula(theta), z, flags, censored, far) * shares)


@program(static=("censored", "far"))
def slopes(
    model: Model,
    c: Array,
    z: Array,
    flags: Array | None,
    shares: Array,
    censored: tuple[bool, ...],
    far: bool,
) -> Slopes:
    p, box = len(c), box_of(model)

    def first_order(c: Array, z: Array) -> tuple[Array, ...]:
        rows, pull = jax.vjp(
            lambda c, z: _rows(model.copula(box.leave(c)), z, flags, censored, far), c, z
        )
        return rows, *pull(shares)

    def along(e: Array) -> tuple[tuple[Array, ...], tuple[Array, ...]]:
        return jax.jvp(first_order, (c, z), (e[:p], jnp.broadcast_to(e[p:, None], z.shape)))

    most = rows_per_tile(z.size * model.template._cost("logpdf"))
    (rows, _, _), (by, by_c, by_z) = tiled(along, jnp.eye(p + len(z)), most)
    by_z /= jnp.where(shares > 0, shares, 1)
    value = jnp.where(model.copula(box.leave(c))._valid(), jnp.sum(rows[0] * shares), -jnp.inf)
    return Slopes(value, by[:p], by[p:], by_c[:p], by_z[:p], by_z[p:])
