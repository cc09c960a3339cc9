"""The sums over all pairs of rows in a smooth Kendall's τ, without visiting each pair.

A soft sign is ±(1 − exp(−|gap|)). Two rows meet at the highest bit in which their x-ranks differ.
There the gap in x splits at a pivot between them, and the gap in y factorises along the y-order.
"""

import jax
import jax.numpy as jnp
from jax import Array

from .._numerics.arrays import iota, real, take, tiled
from .._runtime import loops
from .._runtime.budget import rows_per_tile
from .permutations import inverse, stable_order
from .sample import Sample
from .soft import decayed, kernel_sums, soft_sign

DIRECT = 2**13  # rows up to which visiting each pair is faster, compilation included


def _by_bits(sample: Sample, z: Array) -> Array:
    """Σₖ shareₖ·soft_sign(xᵢ − xₖ)·soft_sign(yᵢ − yₖ), by a sort and a scan for each bit."""
    size, by_y = sample.size, inverse(sample.ordinal[1])
    in_x_order = take(z[0], inverse(sample.ordinal[0]))

    @jax.checkpoint
    def level(sums: Array, bit: Array) -> tuple[Array, None]:
        rows = take(by_y, stable_order(take(sample.ordinal[0], by_y) >> bit + 1, size))
        half, (x, y) = take(sample.ordinal[0], rows) >> bit, z[:, rows]
        upper, pivot = half & 1 == 1, take(in_x_order, jnp.minimum((half | 1) << bit, size - 1))
        near = jnp.exp(jnp.where(upper, pivot - x, x - pivot))
        # The axes: y's direction, y's term, the half that gives, x's term, the row.
        given = real(jnp.stack([~upper, upper]))[:, None] * jnp.stack([jnp.ones(size), near])
        given *= take(sample.shares, rows)
        gaps = jnp.where(jnp.diff(half >> 1) == 0, jnp.diff(y) * real(iota(2))[:, None], jnp.inf)
        gaps = jnp.pad(jnp.stack([gaps, gaps[:, ::-1]]), ((0, 0), (0, 0), (1, 0)))
        below, above = decayed(
            gaps[:, :, None, None], jnp.stack([given, given[..., ::-1]])[:, None]
        )
        signed = (below[0] - below[1]) - (above[0] - above[1])[..., ::-1]
        lower_half, upper_half = signed[:, 0] - near * signed[:, 1]
        return sums + take(jnp.where(upper, lower_half, -upper_half), inverse(rows)), None

    return loops.scan(level, jnp.zeros(size), iota((size - 1).bit_length()))[0]


def soft_pair_shares(sample: Sample, z: Array) -> list[Array]:
    """For each row, the means of a·b, a² and b², for its soft signs a and b against the others."""
    if sample.size > DIRECT:
        kernels = (sum(kernel_sums(sample, rate * z)) / sample.total for rate in (1, 2))
        once, twice = (both - sample.shares for both in kernels)  # each side has the row itself
        return [_by_bits(sample, z), *(1 - 2 * once + twice)]

    def row(own: Array) -> list[Array]:
        a, b = soft_sign(own[0] - z[0]), soft_sign(own[1] - z[1])
        return [sample.mean(a * b), sample.mean(a * a), sample.mean(b * b)]

    return tiled(row, z.T, rows_per_tile(z.size))
