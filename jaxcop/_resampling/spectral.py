"""The exact bootstrap law of a sum of squares, for normal multipliers."""

import dataclasses

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._numerics import samplers
from .._numerics.arrays import matmul, real
from .._numerics.chisquare import ChiSquareSum
from .._numerics.linalg import eigenpairs, orthonormal_basis
from .._ranks.counts import share
from .._ranks.sample import Sample
from .._runtime import loops
from .._runtime.programs import program
from .._runtime.trees import pytree
from .loop import Scheme
from .operators import adjoint, operator
from .process import Process

_LEADING = 48
_PROBES = 16


def variance(process: Process) -> Array:
    """The variances of the m values, added: exactly, since a product of indicators is one."""
    sources = range(len(process.samples))
    groups = [[s] for s in sources] if process.apart else [list(sources)]
    result = sum((_joint_variance(process, group) for group in groups), real(0))
    if process.drift is None or process.influence is None:
        return result
    n = process.samples[0].total
    plain = operator(dataclasses.replace(process, drift=None, influence=None))
    cross = plain(process.influence.T) / n**0.5
    spread = matmul(process.drift, matmul(process.influence, process.influence.T) / n)
    return result + jnp.sum(process.drift * (spread - 2 * cross))


def _joint_variance(process: Process, sources: list[int]) -> Array:
    # Samples that share rows are laid side by side; a term leaves the others' columns free.
    samples = [process.samples[s] for s in sources]
    n, d = samples[0].n, samples[0].dim
    joint = samples[0].untied().reordered(jnp.concatenate([s.ordinal for s in samples]))
    parts = []
    for place, source in enumerate(sources):
        for corners, weights in (term.indicators(n) for term in process.terms_of(source)):
            padding = ((d * place, joint.dim - d * place - d), (0, 0), (0, 0))
            parts.append((jnp.pad(corners, padding, constant_values=n), weights))
    corners = jnp.concatenate([part[0] for part in parts], 1)
    weights = jnp.concatenate([part[1] for part in parts])
    a, b = np.triu_indices(len(weights))
    both = share(joint, jnp.minimum(corners[:, a], corners[:, b]))
    single = both[np.flatnonzero(a == b)]
    covariances = weights[a] * weights[b] * (both - single[a] * single[b])
    return jnp.sum((2.0 - (a == b)) * covariances.sum(1))


@program
def spectrum(process: Process) -> ChiSquareSum:
    """The law of ‖M·z‖², whose weights are the eigenvalues of MᵀM.

    The leading ones come from subspace iteration (Halko, Martinsson and Tropp 2011). The
    rest have a known sum, and a few probes estimate the sum of their squares.
    """
    (m, n), linear, back = process.shape, operator(process), adjoint(process)
    k = min(_LEADING, m, n)

    def normals(seed: int, part: Sample) -> Array:
        shape = k + _PROBES, part.size
        return part.weigh(samplers.by_row(samplers.normal, samplers.as_key(seed), shape)).T

    probes = jnp.concatenate([normals(*numbered) for numbered in enumerate(process.parts)])

    def step(block: Array, _: None) -> tuple[Array, tuple[Array, Array]]:
        basis = orthonormal_basis(block[:, :k])
        others = probes[:, k:] - matmul(basis, matmul(basis.T, probes[:, k:]))
        image = back(linear(jnp.concatenate([basis, others], 1)))
        inside = matmul(basis.T, image)
        outside = image[:, k:] - matmul(basis, inside[:, k:])
        # What the basis misses of MᵀM: its own block, and twice the block between the two.
        between = jnp.sum((image[:, :k] - matmul(basis, inside[:, :k])) ** 2)
        return image, (inside[:, :k], jnp.sum(outside**2) / _PROBES + 2 * between)

    blocks, squares = loops.scan(step, probes, length=3)[1]
    vectors = eigenpairs(blocks[-1])[1]
    weights = jnp.maximum(jnp.sum(vectors * matmul(blocks[-1], vectors), 0), 0)  # differentiable
    rest = variance(process) - weights.sum()
    return ChiSquareSum.with_rest(weights, jnp.ones(k), rest, squares[-1])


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
