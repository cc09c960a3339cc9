"""Kendall's τ and Spearman's ρ."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from .._numerics.arrays import real, tiled
from .._numerics.budget import rows_per_tile
from .._ranks.counts import concordance
from .._ranks.gate import admit_either
from .._ranks.sample import Sample
from .._ranks.soft import observations, soft_sign, soften
from .._results.estimate import Estimate
from .influence import Linear, cosine, pairwise


def kendall(sample: Sample, z: Array | None = None) -> Linear:
    n = sample.n
    if z is None:
        terms = [real(a) / real(n) for a in (concordance(sample), *(n - sample.high + sample.low))]
    else:

        def row(own: Array) -> list[Array]:
            a, b = soft_sign(own[0] - z[0]), soft_sign(own[1] - z[1])
            return [sample.mean(a * b), sample.mean(a * a), sample.mean(b * b)]

        terms = tiled(row, z.T, rows_per_tile(z.size))
    value, influence = cosine(sample, *terms)
    return Linear(value, 2 * influence(*terms))  # a row is either member of a pair


def spearman(sample: Sample, z: Array | None = None) -> Linear:
    a, b = observations(sample, z) - 0.5
    value, influence = cosine(sample, a * b, a * a, b * b)
    slopes = jnp.stack([influence(b, 2 * a, 0 * a), influence(a, 0 * b, 2 * b)])
    return Linear(
        value, influence(a * b, a * a, b * b) + sample.rank_correction(sample.weigh(slopes))
    )


def kendall_tau(
    x: Any, y: Any = None, *, temperature: float | None = None, nan_policy: str = "raise"
) -> Estimate:
    """Kendall's τ-b: concordant less discordant pairs, over the untied ones. O(n log n).

    Args:
        x: A table (n, d), which gives a (d, d) matrix; or a vector, with `y`.
        y: A second vector, which gives a number.
        temperature: If given, smooth signs with a gradient in the data, as in
            `pseudo_observations`. This takes O(n²) time, in O(n) memory.
        nan_policy: `"raise"`; `"omit"`, which leaves out the rows that lack a value; or
            `"pairwise"`, which leaves them out for each pair of columns.

    Examples:
        >>> print(f"{jc.kendall_tau([1, 2, 3, 4], [1, 3, 2, 4]).value:.4f}")
        0.6667
    """
    data = admit_either(x, y, nan_policy)
    return pairwise("Kendall's tau", kendall, data, soften(data, temperature))


def spearman_rho(
    x: Any, y: Any = None, *, temperature: float | None = None, nan_policy: str = "raise"
) -> Estimate:
    """Spearman's ρ: the correlation of the average ranks.

    Args:
        x: A table (n, d), which gives a (d, d) matrix; or a vector, with `y`.
        y: A second vector, which gives a number.
        temperature: If given, smooth ranks, as in `pseudo_observations`.
        nan_policy: As in `kendall_tau`.

    Examples:
        >>> print(f"{jc.spearman_rho([1, 2, 3, 4], [1, 3, 2, 4]).value:.4f}")
        0.8000
    """
    data = admit_either(x, y, nan_policy)
    return pairwise("Spearman's rho", spearman, data, soften(data, temperature))
