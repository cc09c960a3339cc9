"""The copulas of all pairs of columns, in a form that one compiled loop can run through."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._numerics.arrays import iota
from .._numerics.stable import interior
from .base import Copula, Wrapper
from .generic import pairs


class _Pair(Wrapper):
    """Two coordinates of a copula that is known by its cdf. Which two may be traced."""

    columns: Array

    @classmethod
    def _leaves(cls) -> tuple[str, ...]:
        return ("base", "columns")

    def cdf(self, u: Array) -> Array:
        first, second = self.columns[:, None] == iota(self.base.dim)
        return self.base._cdf(interior(jnp.where(first, u[0], jnp.where(second, u[1], 1))))


def pair_margins(copula: Copula) -> tuple[Array, Callable[[Array, Array], Copula]]:
    """The parameters (pairs, q) of each pair's copula; and that copula, from them and its place."""
    columns, model = np.transpose(pairs(copula.dim)), copula._margin((0, 1))
    if (params := copula._pair_params()) is not None:
        return params, lambda own, k: model._with_params(own)
    if copula.exchangeable:
        return jnp.tile(model._params(), (len(columns), 1)), lambda own, k: model._with_params(own)
    margins = [copula._margin(tuple(pair)) for pair in columns.tolist()]
    if len(set(map(jax.tree.structure, margins))) == 1 and model._params().size:
        return jnp.stack([m._params() for m in margins]), lambda own, k: model._with_params(own)
    return jnp.tile(copula._params(), (len(columns), 1)), lambda own, k: _Pair._make(
        base=copula._with_params(own), columns=jnp.asarray(columns)[k], dim=2
    )
