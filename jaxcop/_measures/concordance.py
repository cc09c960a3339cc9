"""Kendall's τ and Spearman's ρ."""

from typing import Unpack

import jax.numpy as jnp
from jax import Array

from .._numerics.arrays import real
from .._ranks.columns import TableLike
from .._ranks.counts import Sides
from .._ranks.sample import Sample
from .._ranks.soft import observations
from .._ranks.soft_pairs import soft_pair_shares
from .._ranks.weighted import pair_shares
from .._results.estimate import Estimate
from .._runtime.budget import fence
from . import intervals
from .influence import Linear, Pairwise, cosine
from .options import Weighted, measures

_MOST_WORDS = 2**23  # in the bit sets of all columns
_MOST_ROWS = 1024  # up to which bit sets beat a count of O(n log n) for each pair


def _sides(sample: Sample) -> Sides | None:
    """Short columns are compared once each, and not once for each pair."""
    short = sample.size <= _MOST_ROWS and sample.dim * sample.size**2 // 16 <= _MOST_WORDS
    return Sides.of(sample) if short and sample.weights is None else None


def kendall(sample: Sample, z: Array | Sides | None = None) -> Linear:
    if isinstance(z, Sides):
        terms = [fence(lambda: real(z.concordance(sample.n)) / sample.total), *z.share_untied]
    else:
        terms = pair_shares(sample) if z is None else soft_pair_shares(sample, z)
    value, influence = cosine(sample, *terms)
    return Linear(value, 2 * influence(*terms))  # a row is either member of a pair


def spearman(sample: Sample, z: Array | None = None) -> Linear:
    a, b = observations(sample, z) - 0.5
    value, influence = cosine(sample, a * b, a * a, b * b)
    slopes = jnp.stack([influence(b, 2 * a, 0 * a), influence(a, 0 * b, 2 * b)])
    return Linear(
        value, influence(a * b, a * a, b * b) + sample.rank_correction(sample.weigh(slopes))
    )


@measures
def kendall_tau(x: TableLike, y: TableLike | None = None, **options: Unpack[Weighted]) -> Estimate:
    """Kendall's τ-b: concordant less discordant pairs, over the untied ones. O(n log n).

    Args:
        x: A table (n, d), which gives a (d, d) matrix; or a vector, with `y`.
        y: A second vector, which gives a number.

    Examples:
        >>> print(f"{jc.kendall_tau([1, 2, 3, 4], [1, 3, 2, 4]).value:.4f}")
        0.6667
    """
    return Pairwise("Kendall's tau", kendall, intervals.correlation, shared=_sides)(x, y, options)


@measures
def spearman_rho(x: TableLike, y: TableLike | None = None, **options: Unpack[Weighted]) -> Estimate:
    """Spearman's ρ: the correlation of the average ranks.

    Args:
        x: A table (n, d), which gives a (d, d) matrix; or a vector, with `y`.
        y: A second vector, which gives a number.

    Examples:
        >>> print(f"{jc.spearman_rho([1, 2, 3, 4], [1, 3, 2, 4]).value:.4f}")
        0.8000
    """
    return Pairwise("Spearman's rho", spearman, intervals.spearman)(x, y, options)
