"""A few thousand rows that stand for all: a test's null law depends on the copula, hardly on n."""

import dataclasses

import jax.numpy as jnp
from jax import Array

from .._numerics import samplers
from .._numerics.arrays import iota, real, spaced
from .._ranks.counts import share
from .._ranks.ordering import rank_on_device
from .._ranks.permutations import inverse
from .._ranks.sample import Sample
from .._runtime.programs import program
from .._runtime.trees import pytree
from .draws import own_key


@pytree
class Points:
    """The rows of a sample at which a statistic is summed: all, or some that stand for all."""

    sample: Sample
    rows: Array | None = None
    counted: Array | None = None  # (m,) False for those of `rows` that are padding

    @classmethod
    def along_first(cls, sample: Sample, count: int | None) -> "Points":
        """So many rows, spread evenly over the first column's ranks; or all."""
        if count is None:
            return cls(sample)
        places = spaced(2 * iota(count) + 1, sample.n, 2 * count)
        return cls(sample, inverse(sample.ordinal[0])[places], jnp.ones(count, bool))

    def of(self, values: Array) -> Array:
        """From (..., size) to (..., m)."""
        return values if self.rows is None else values[..., self.rows]

    @property
    def u(self) -> Array:
        return self.of(self.sample.u)

    @property
    def empirical(self) -> Array:
        """The empirical copula of all the rows, at these."""
        return share(self.sample, None if self.rows is None else self.of(self.sample.high))

    @property
    def shares(self) -> Array:
        """Weights that add up to 1."""
        if self.counted is None:
            return self.sample.shares
        return real(self.counted) / real(self.counted.sum())

    def sum(self, values: Array) -> Array:
        """The sum over all n rows, or its estimate, from values (..., m)."""
        return self.sample.total * jnp.sum(self.shares * values, -1)


@program(static="size")
def _draw(key: Array, sample: Sample, size: int) -> tuple[Points, Sample]:
    """One row at random from each of `size` stretches, so that sorted rows do no harm."""
    k, n = iota(size + 1), jnp.maximum(sample.n, size)
    edges = spaced(k, n, size)
    rows = edges[:-1] + samplers.integers(own_key(key, 0), (size,), jnp.diff(edges))
    small = rank_on_device(sample.low[:, rows])
    small = dataclasses.replace(small, valid=sample.valid, rows=jnp.minimum(sample.n, size))
    return Points(sample, small.filled(rows), small.live), small


def sketch(key: Array, sample: Sample, size: int) -> tuple[Points, Sample]:
    """Where to sum a statistic of all the rows, and the sample from which to find its law.

    In the plane all the points cost O(n log n). Above it they would cost O(n²).
    """
    if sample.size <= size:
        return Points(sample), sample
    points, small = _draw(key, sample, size)
    return Points(sample) if sample.dim == 2 else points, small
