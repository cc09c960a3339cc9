"""Kendall's τ and Spearman's ρ."""

import jax.numpy as jnp
from jax import Array

from .._ranks.columns import TableLike
from .._ranks.gate import admit_either
from .._ranks.sample import Sample
from .._ranks.serial import BlockLength
from .._ranks.soft import observations, soften
from .._ranks.soft_pairs import soft_pair_shares
from .._ranks.weighted import pair_shares
from .._results.estimate import Estimate
from . import intervals
from .influence import Linear, Pairwise, cosine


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


_TAU = Pairwise("Kendall's tau", kendall, intervals.kendall)
_RHO = Pairwise("Spearman's rho", spearman, intervals.spearman)


def kendall_tau(
    x: TableLike,
    y: TableLike | None = None,
    *,
    weights: TableLike | None = None,
    temperature: float | None = None,
    block_length: BlockLength = None,
    nan_policy: str = "raise",
) -> Estimate:
    """Kendall's τ-b: concordant less discordant pairs, over the untied ones. O(n log n).

    Args:
        x: A table (n, d), which gives a (d, d) matrix; or a vector, with `y`.
        y: A second vector, which gives a number.
        weights: Sampling weights, one for each row, of any scale.
        temperature: If given, smooth signs with a gradient in the data, as in
            `pseudo_observations`.
        block_length: For rows in time, the lag at which they are taken to be independent, or
            `"auto"`. It changes the standard error, and not the estimate.
        nan_policy: `"raise"`; `"omit"`, which leaves out the rows that lack a value; or
            `"pairwise"`, which leaves them out for each pair of columns.

    Examples:
        >>> print(f"{jc.kendall_tau([1, 2, 3, 4], [1, 3, 2, 4]).value:.4f}")
        0.6667
    """
    data = admit_either(x, y, nan_policy, weights=weights)
    return _TAU(data, soften(data, temperature), block_length)


def spearman_rho(
    x: TableLike,
    y: TableLike | None = None,
    *,
    weights: TableLike | None = None,
    temperature: float | None = None,
    block_length: BlockLength = None,
    nan_policy: str = "raise",
) -> Estimate:
    """Spearman's ρ: the correlation of the average ranks.

    Args:
        x: A table (n, d), which gives a (d, d) matrix; or a vector, with `y`.
        y: A second vector, which gives a number.
        temperature: If given, smooth ranks, as in `pseudo_observations`.
        weights: As in `kendall_tau`, like `block_length` and `nan_policy`.

    Examples:
        >>> print(f"{jc.spearman_rho([1, 2, 3, 4], [1, 3, 2, 4]).value:.4f}")
        0.8000
    """
    data = admit_either(x, y, nan_policy, weights=weights)
    return _RHO(data, soften(data, temperature), block_length)
