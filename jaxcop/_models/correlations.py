"""Correlation matrices by their partial correlations, which may each be anything in (−1, 1).

Entry (i, j) is the correlation of columns i < j, given the columns before i (Lewandowski, Kurowicka
and Joe 2009). The matrix is drawn a little towards the identity, so that it always factors.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._numerics.arrays import eps, matmul
from .._numerics.linalg import cholesky
from .generic import pair_matrix, pairs


def _least_eigenvalue(dim: int) -> float:
    return 16 * dim * eps()


def from_partial_correlations(values: Array, dim: int) -> Array:
    """The matrix (d, d) for values (pairs,)."""
    partial = jnp.tril(pair_matrix(values, dim))
    left = jnp.where(np.tri(dim, k=-1, dtype=bool), (1 - partial) * (1 + partial), 1)
    spent = jnp.cumsum(jnp.log(left), 1) - jnp.log(left)
    factor = partial * jnp.exp(spent / 2)
    drawn_in = (1 - _least_eigenvalue(dim)) * matmul(factor, factor.T)
    return jnp.where(np.eye(dim, dtype=bool), 1, drawn_in)


def partial_correlations(matrix: Array) -> Array:
    """The inverse of `from_partial_correlations`, or nearly so for a matrix beyond its reach."""
    identity, least = jnp.eye(len(matrix)), _least_eigenvalue(len(matrix))
    restored = (matrix - least * identity) / (1 - least)
    reached = jnp.isfinite(cholesky(lax.stop_gradient(restored))[0]).all()
    factor = cholesky(jnp.where(reached, restored, matrix))[0]
    left = lax.cumsum(factor**2, 1, reverse=True)
    return (factor * lax.rsqrt(jnp.where(left > 0, left, 1))).T[pairs(len(matrix))]
