"""Cholesky's factor and its inverse, without LAPACK.

On a CPU, batched LAPACK calls wait inside XLA's thread pool, and several at once can deadlock
it. The derivatives of a factorisation make many such calls; these make none.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .arrays import iota, matmul, real


@jax.custom_jvp
@jax.jit
def cholesky(matrix: Array) -> tuple[Array, Array]:
    """L and L⁻¹ for a symmetric matrix L·Lᵀ. They are not finite unless it is positive definite."""
    d = len(matrix)

    def eliminate(k: Array, rows: Array) -> Array:
        pivot, place = rows[k] / jnp.sqrt(rows[k, k]), iota(d)[:, None] - k.astype(jnp.int32)
        return jnp.where(
            place > 0, rows - pivot[:d, None] * pivot, jnp.where(place < 0, rows, pivot)
        )

    start = jnp.hstack([(matrix + matrix.T) / 2, jnp.eye(d)])
    rows = lax.fori_loop(0, d, eliminate, start)  # [A | I] becomes [Lᵀ | L⁻¹]
    return jnp.tril(rows[:, :d].T), rows[:, d:]


@cholesky.defjvp
def _cholesky_jvp(at: tuple[Array], by: tuple[Array]) -> tuple[Any, Any]:
    factor, inverse = cholesky(*at)
    whitened = matmul(matmul(inverse, (by[0] + by[0].T) / 2), inverse.T)
    half = whitened * real(np.tri(len(factor)) - np.eye(len(factor)) / 2)
    return (factor, inverse), (matmul(factor, half), -matmul(half, inverse))
