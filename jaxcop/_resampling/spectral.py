"""The exact bootstrap law of a sum of squares, for normal multipliers."""

import jax
import jax.numpy as jnp
from jax import Array

from .._numerics import samplers
from .._numerics.arrays import matmul, pytree, real
from .._numerics.chisquare import ChiSquareSum
from .._numerics.linalg import eigenpairs, orthonormal_basis
from .._numerics.programs import program
from .loop import Scheme
from .process import Process, adjoint, operator

_LEADING = 48
_PROBES = 16


@program
def spectrum(process: Process) -> ChiSquareSum:
    """The law of ‖M·z‖², whose weights are the eigenvalues of MᵀM.

    The leading ones come from subspace iteration (Halko, Martinsson and Tropp 2011). The
    rest have a known sum, and a few probes estimate the sum of their squares.
    """
    (m, n), linear = process.shape, operator(process)
    k = min(_LEADING, m, n)
    probes = jnp.concatenate(
        [
            part.weigh(
                samplers.by_row(samplers.normal, samplers.as_key(j), (k + _PROBES, part.size))
            ).T
            for j, part in enumerate(process.parts)
        ]
    )

    def step(block: Array, _: None) -> tuple[Array, tuple[Array, Array]]:
        basis = orthonormal_basis(block[:, :k])
        others = probes[:, k:] - matmul(basis, matmul(basis.T, probes[:, k:]))
        image = adjoint(linear, n, linear(jnp.concatenate([basis, others], 1)))
        inside = matmul(basis.T, image)
        outside = image[:, k:] - matmul(basis, inside[:, k:])
        # What the basis misses of MᵀM: its own block, and twice the block between the two.
        between = jnp.sum((image[:, :k] - matmul(basis, inside[:, :k])) ** 2)
        return image, (inside[:, :k], jnp.sum(outside**2) / _PROBES + 2 * between)

    blocks, squares = jax.lax.scan(step, probes, length=3)[1]
    vectors = eigenpairs(blocks[-1])[1]
    weights = jnp.maximum(jnp.sum(vectors * matmul(blocks[-1], vectors), 0), 0)  # differentiable
    return ChiSquareSum.with_rest(
        weights, jnp.ones(k), process.variance() - weights.sum(), squares[-1]
    )


@pytree
class SpectralScheme(Scheme):
    """Draws from the law, to show. The last term has many degrees: Wilson and Hilferty's cube."""

    law: ChiSquareSum

    def one(self, key: Array) -> Array:
        weights, degrees = self.law.weights, self.law.degrees[-1]
        z, spread = samplers.normal(key, weights.shape), 2 / (9 * degrees)
        rest = degrees * jnp.maximum(1 - spread + z[-1] * jnp.sqrt(spread), real(0)) ** 3
        return jnp.sum(weights[:-1] * z[:-1] ** 2) + weights[-1] * rest

    @property
    def size(self) -> int:
        return len(self.law.weights)
