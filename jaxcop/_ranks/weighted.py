"""Ranks and counts in which each row counts for its weight."""

import jax.numpy as jnp
from jax import Array

from .._numerics.arrays import real
from .counts import cell, concordance, count_cell
from .dominance import dominance
from .sample import Sample


def part_below(cut: Array, start: Array, length: Array) -> Array:
    """The share of each span that lies below the cut."""
    return jnp.clip((cut - start) / jnp.where(length > 0, length, 1), 0, 1)


def sums_below(sample: Sample, values: Array) -> Array:
    """For each row of two columns, the sum of the values of those below, with half of each tie."""
    if sample.runs is None:
        return dominance(sample.high)(values[:, None])[:, 0] - 0.75 * values
    corners = cell(sample.low, sample.high).reshape(2, -1)
    return dominance(sample.high, corners)(values[:, None]).reshape(4, -1).mean(0)


def share_below(sample: Sample) -> Array:
    """The checkerboard copula at the centre of each row's cell."""
    if sample.weights is None:
        return real(count_cell(sample)) / (4 * sample.total)
    return sums_below(sample, sample.shares)


def pair_shares(sample: Sample) -> list[Array]:
    """For each row, the share of rows concordant less discordant with it, and untied in x and y."""
    if sample.weights is None:
        counts = concordance(sample), *(sample.n - sample.high + sample.low)
        return [real(a) / sample.total for a in counts]
    start, length = (a / sample.total for a in sample.spans)
    return [4 * share_below(sample) - (2 * start + length).sum(0) + 1, *(1 - length)]
