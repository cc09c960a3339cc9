"""Matrix factorisations that are safe under `vmap`. No other module calls `jnp.linalg`.

On a CPU, a batched LAPACK call waits inside XLA's thread pool for more of its threads, so as many
such calls at once as there are cores deadlock it. A call on one matrix does not wait.
"""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._runtime import loops
from .._runtime.budget import by_platform
from .._runtime.trees import PyTree
from .arrays import eps, iota, matmul, real, tiny


def _library(f: Callable[[Array], PyTree]) -> Callable[[Array], PyTree]:
    """`f` of a matrix, with no derivative, and on a CPU for one matrix of a batch at a time."""
    singly = jax.custom_batching.sequential_vmap(f)

    def factor(matrix: Array) -> PyTree:
        frozen = lax.stop_gradient(matrix)
        return by_platform(lambda: singly(frozen), lambda: f(frozen))

    return factor


_eigenpairs = _library(lambda matrix: tuple(jnp.linalg.eigh(matrix)))
_singular_values = _library(functools.partial(jnp.linalg.svd, compute_uv=False))
pseudo_inverse = _library(lambda matrix: jnp.linalg.pinv(matrix, rtol=16 * eps()))
_inverse = jax.custom_jvp(_library(jnp.linalg.inv))
_inverse.defjvps(lambda by, inverse, _: -matmul(matmul(inverse, by), inverse))


def eigenpairs(matrix: Array) -> tuple[Array, Array]:
    """A symmetric matrix's rising eigenvalues, and its eigenvectors as columns. No derivative."""
    if len(matrix) != 2:
        return _eigenpairs(matrix)
    (a, b), (c, d) = lax.stop_gradient(matrix)  # one rotation, far cheaper than a library call
    radius, angle = jnp.hypot(b + c, a - d), jnp.arctan2(b + c, a - d) / 2
    sine, cosine = jnp.sin(angle), jnp.cos(angle)
    return (a + d + jnp.stack([-radius, radius])) / 2, jnp.array([[-sine, cosine], [cosine, sine]])


def singular_values(matrix: Array) -> Array:
    """Those of a square matrix, falling. No derivative."""
    if len(matrix) != 2:
        return _singular_values(matrix)
    (a, b), (c, d) = lax.stop_gradient(matrix)
    turn, mirror = jnp.hypot(a + d, b - c), jnp.hypot(a - d, b + c)
    return jnp.stack([turn + mirror, abs(turn - mirror)]) / 2


def orthonormal_basis(matrix: Array) -> Array:
    """For the span of a few columns, with 0 for one that adds nothing. No derivative.

    This is Gram–Schmidt twice over (Parlett 1980, §6.9). LAPACK's QR would wake threads of its own,
    which then spin on the cores that XLA needs.
    """

    def add(basis: Array, item: tuple[Array, Array]) -> tuple[Array, None]:
        k, column = item
        once = column - matmul(matmul(basis, column), basis)
        twice = once - matmul(matmul(basis, once), basis)
        square = matmul(twice, twice)
        scale = jnp.where(square > matmul(once, once) / 4 + tiny(), lax.rsqrt(square), 0)
        return lax.dynamic_update_index_in_dim(basis, twice * scale, k, 0), None

    columns = lax.stop_gradient(matrix).T
    return loops.scan(add, jnp.zeros_like(columns), (iota(len(columns)), columns))[0].T


def solve_linear(matrix: Array, right: Array) -> Array:
    """matrix⁻¹·right. One unknown is common, and needs no library call."""
    return right / matrix[0, 0] if len(matrix) == 1 else matmul(_inverse(matrix), right)


@jax.custom_jvp
@jax.jit
def cholesky(matrix: Array) -> tuple[Array, Array]:
    """L and L⁻¹ for a symmetric matrix L·Lᵀ. They are not finite unless it is positive definite.

    It makes no library call, so replicates that need only this can be shared among threads.
    """
    d = len(matrix)

    def eliminate(k: Array, rows: Array) -> Array:
        pivot, place = rows[k] / jnp.sqrt(rows[k, k]), iota(d)[:, None] - k.astype(jnp.int32)
        reduced = rows - pivot[:d, None] * pivot
        return jnp.where(place > 0, reduced, jnp.where(place < 0, rows, pivot))

    start = jnp.hstack([(matrix + matrix.T) / 2, jnp.eye(d)])
    rows = loops.fori_loop(0, d, eliminate, start)  # [A | I] becomes [Lᵀ | L⁻¹]
    return jnp.tril(rows[:, :d].T), rows[:, d:]


@cholesky.defjvp
def _cholesky_jvp(at: tuple[Array], by: tuple[Array]) -> PyTree:
    factor, inverse = cholesky(*at)
    whitened = matmul(matmul(inverse, (by[0] + by[0].T) / 2), inverse.T)
    half = whitened * real(np.tri(len(factor)) - np.eye(len(factor)) / 2)
    return (factor, inverse), (matmul(factor, half), -matmul(half, inverse))
