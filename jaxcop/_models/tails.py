"""P(U ≤ u) and P(U > u) with relative accuracy.

The plain formulas are differences of numbers near 1, which serves most points. The few where that
leaves too few digits are computed again, by the family's `_corner`.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from .._numerics.arrays import blocks, index, iota, real
from .._numerics.odds import logit
from .._numerics.stable import clip
from .._runtime import loops
from .._runtime.budget import rows_per_tile
from .._runtime.programs import program
from .._runtime.trees import is_traced
from .batch import broadcast, members, spoiled
from .formulas import Formulas


def probability(copula: Formulas, u: Array, rest: Array | None, upper: bool) -> Array:
    """P(U ≤ u), or P(U > u) if `upper`, at points (..., d). `rest` is 1 − u, if known better."""
    value, inexact = _plain(copula, u, rest, upper)
    # Most plain calls have no such point, and need not compile the rest.
    if inexact is None or not (is_traced(inexact) or jax.device_get(inexact).any()):
        return value
    return _mended(copula, u, rest, upper, value, inexact)


def _sides(u: Array, rest: Array | None, upper: bool) -> tuple[Array, Array]:
    """The sides of the corner, and their complements."""
    rest = 1 - u if rest is None else rest
    return (rest, u) if upper else (u, rest)


@program(static="upper")
def _plain(copula: Formulas, u: Array, rest: Array | None, upper: bool) -> tuple[Array, Any]:
    def at(member: Formulas, both: Array) -> Array:
        p, q = jnp.split(both, 2)
        value = member._survivals(q, p) if upper else member._cdfs(p)
        value = jnp.where(((p >= 0) & (q >= 0)).all(0), value, jnp.nan)
        value, least = spoiled(value, member._valid(), member), member._least_accurate(p, upper)
        if least is None or not member._resolves_corners:
            return value[None]
        return jnp.stack([value, real((value < least) & (p > 0).all(0))])

    both = jnp.concatenate(_sides(u, rest, upper), -1)
    found = broadcast(at, copula, both, copula._cost("cdf"))
    return found[..., 0], found[..., 1] > 0 if found.shape[-1] > 1 else None


@program(static="upper")
def _mended(
    copula: Formulas, u: Array, rest: Array | None, upper: bool, value: Array, inexact: Array
) -> Array:
    if not value.size:
        return value
    (rows, member), batch, d = members(copula), copula._batch(), copula.dim
    p, q = (jnp.broadcast_to(x, (*value.shape, d)).reshape(-1, d) for x in _sides(u, rest, upper))
    owners = jnp.broadcast_to(iota(math.prod(batch)).reshape(batch), value.shape).ravel()
    inexact = inexact.ravel()

    def one(i: Array) -> Array:
        chosen = member({k: leaf[owners[i]] for k, leaf in rows.items()})
        z = jnp.where(inexact[i], logit(p[i], q[i]), 0)
        found = clip(chosen._corner(z, (upper,) * d), 0, p[i].min())
        return jnp.where(index(q[i] > 0).sum() <= 1, p[i].min(), found)  # a margin is uniform

    @jax.checkpoint
    def tile(places: Array) -> Array:
        return loops.when(inexact[places[0]], lambda: jax.vmap(one)(places))

    # With the inexact points first, the other tiles cost nothing.
    order, size = index(jnp.argsort(~inexact)), rows_per_tile(2**13 if d == 2 else 2**18)
    found = lax.map(tile, blocks(order, min(size, value.size))).ravel()
    found = found[jnp.maximum(jnp.cumsum(index(inexact)) - 1, 0)]
    # A user's formula may overflow so far out, and then the plain value is the better one.
    return jnp.where(inexact & jnp.isfinite(found), found, value.ravel()).reshape(value.shape)
