"""The exact bootstrap law of a sum of squares, for normal multipliers."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._numerics import samplers
from .._numerics.arrays import iota, matmul, real, tiled
from .._numerics.chisquare import ChiSquareSum
from .._numerics.linalg import eigenpairs, orthonormal_basis
from .._ranks.counts import share
from .._ranks.sample import Sample
from .._runtime.budget import fence, rows_per_tile
from .._runtime.programs import program
from .operators import Operator, adjoint, dense, is_small, operator
from .process import Process

_LEADING = 16
_PROBES = 16


def _variance(process: Process, drifted: Array) -> Array:
    """The variances of the m values, added: exactly, since a product of indicators is one.

    `drifted` (m, p) is the process with each row of its influence as the multipliers.
    """
    if is_small(process):
        return matmul(*[dense(process).ravel()] * 2)
    sources = range(len(process.samples))
    groups = [[s] for s in sources] if process.apart else [list(sources)]
    result = sum((_joint_variance(process, group) for group in groups), real(0))
    if process.drift is None or process.influence is None:
        return result
    n = process.samples[0].total
    spread = matmul(process.drift, matmul(process.influence, process.influence.T) / n)
    return result - jnp.sum(process.drift * (spread + 2 * drifted / n**0.5))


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


def _stored(product: Operator) -> Operator:
    """A product gathers the rows of its argument many times."""
    return lambda z: product(fence(lambda: z))


@program
def spectrum(process: Process) -> ChiSquareSum:
    """The law of ‖M·z‖², whose weights are the eigenvalues of MᵀM.

    The leading ones come from one step of subspace iteration (Halko, Martinsson and Tropp 2011).
    The rest have a known sum, and a few probes estimate the sum of their squares.
    """
    (m, n), linear, back = process.shape, _stored(operator(process)), _stored(adjoint(process))
    k = min(_LEADING, m, n)

    def signs(seed: int, part: Sample) -> Array:
        """Hutchinson's (1990) probes, from the bits of one word for each row."""
        words = fence(lambda: samplers.bits(samplers.as_key(seed), (part.size,)))
        bits = words >> np.arange(k + _PROBES, dtype=np.uint32)[:, None] & np.uint32(1)
        return part.weigh(2 * real(bits) - 1).T

    probes = jnp.concatenate([signs(*numbered) for numbered in enumerate(process.parts)])
    own = [] if process.influence is None or is_small(process) else [process.influence.T]
    first = linear(jnp.concatenate([probes[:, :k], *own], 1))

    basis = orthonormal_basis(back(first[:, :k]))
    others = probes[:, k:] - matmul(basis, matmul(basis.T, probes[:, k:]))
    image = back(linear(jnp.concatenate([basis, others], 1)))
    inside = matmul(basis.T, image)
    outside = jnp.sum((image - matmul(basis, inside)) ** 2, 0)
    # What the basis misses of MᵀM: its own block, and twice the block between the two.
    squares = outside[k:].mean() + 2 * outside[:k].sum()
    vectors = eigenpairs(inside[:, :k])[1]
    weights = jnp.maximum(jnp.sum(vectors * matmul(inside[:, :k], vectors), 0), 0)  # differentiable
    rest = _variance(process, first[:, k:]) - weights.sum()
    return ChiSquareSum.with_rest(weights, jnp.ones(k), rest, squares)


@program(static="count")
def draws(law: ChiSquareSum, key: Array, count: int) -> Array:
    """From the law, to show. The last term has many degrees: Wilson and Hilferty's cube."""
    weights, degrees = law.weights, law.degrees[-1]

    def one(number: Array) -> Array:
        z, variance = (
            samplers.coarse_normal(samplers.fold_in(key, number), weights.shape),
            2 / (9 * degrees),
        )
        rest = degrees * jnp.maximum(1 - variance + z[-1] * jnp.sqrt(variance), real(0)) ** 3
        return jnp.sum(weights[:-1] * z[:-1] ** 2) + weights[-1] * rest

    return tiled(one, iota(count), rows_per_tile(8 * len(weights)))
