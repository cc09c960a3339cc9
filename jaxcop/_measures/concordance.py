"""Kendall's τ and Spearman's ρ."""

from typing import Unpack

import jax.numpy as jnp
from jax import Array

from .._ranks.columns import TableLike
from .._ranks.sample import Sample
from .._ranks.soft import observations
from .._ranks.soft_pairs import soft_pair_shares
from .._ranks.weighted import pair_shares
from .._results.estimate import Estimate
from . import intervals
from .influence import Linear, Pairwise, cosine
from .options import Weighted, measures


def kendall(sample: Sample, z: Array | None = None) -> Linear:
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
    return Pairwise("Kendall's tau", kendall, intervals.correlation)(x, y, options)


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
