"""Measures that count the rows on each side of a quantile."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._copulas.base import TailDependence
from .._numerics.arrays import index, is_traced, real
from .._ranks.gate import admit_either
from .._ranks.sample import Sample
from .._results.estimate import Estimate
from .._results.options import between
from .influence import Linear, cosine, pairwise


def _split(sample: Sample, scores: Array, cut: Array, sides: tuple[float, float]) -> Linear:
    """The cosine of two columns' scores, which step between `sides` at the places `cut`."""
    a, b = scores
    value, influence = cosine(a * b, a * a, b * b)

    def raw(a: Any, b: Any) -> Array:
        return influence(a * b, a * a, b * b)

    # The cut is a sample quantile. As it moves, rows beside it change sides and carry
    # the jump in their influence with them; a cut inside a long run of ties stays put.
    jumps = jnp.stack([raw(sides[0], b) - raw(sides[1], b), raw(a, sides[0]) - raw(a, sides[1])])
    reach = jnp.minimum(sample.n**0.5, real(cut) + 1)
    near = real(abs(sample.average - real(cut) - 0.5) <= reach)
    start, stop = sample.run_at(cut)
    moves = real(real(stop - start) <= sample.n**0.5)
    carried = (
        moves * (near * jumps).sum(1, keepdims=True) / jnp.maximum(near.sum(1, keepdims=True), 1)
    )
    return Linear(value, raw(a, b) - (carried * (scores - sides[1]) / (sides[0] - sides[1])).sum(0))


def _blomqvist(sample: Sample, _: None) -> Linear:
    signs = real(jnp.sign(sample.low + sample.high - sample.n))
    return _split(sample, signs, jnp.full((2, 1), sample.n // 2, jnp.int32), (-1.0, 1.0))


def _lower_tail(sample: Sample, level: Array) -> Linear:
    # A run of ties across the level is in the tail for the part of it that lies below.
    cut = sample.n * jnp.where((level > 0) & (level < 1), level, jnp.nan)
    inside = jnp.clip((jnp.round(cut) - real(sample.low)) / real(sample.high - sample.low), 0, 1)
    return _split(sample, inside, index(jnp.round(cut)), (1.0, 0.0))


def _upper_tail(sample: Sample, level: Array) -> Linear:
    return _lower_tail(sample.reflected(), level)


def blomqvist_beta(x: Any, y: Any = None) -> Estimate:
    """Blomqvist's β, 4·C(½, ½) − 1: the correlation of the signs about the medians.

    A value whose average rank is exactly (n + 1)/2 has sign 0. Takes a table (n, d) and
    gives a (d, d) matrix, or two vectors and gives a number.

    Examples:
        >>> print(jc.blomqvist_beta([1, 2, 3, 4], [2, 1, 4, 3]).value)
        1.0
    """
    return pairwise("Blomqvist's beta", _blomqvist, admit_either(x, y))


def tail_dependence(x: Any, y: Any = None, *, level: float = 0.05) -> TailDependence:
    """The empirical tail dependence at a level q, as a pair (lower, upper) of estimates.

    Of the round(nq) rows that are most extreme in one column, it is the share that is so
    in the other too: Cₙ(q, q)/q in the lower tail. Takes a table (n, d) and gives (d, d)
    matrices, or two vectors and gives numbers.

    Examples:
        >>> lower, upper = jc.tail_dependence(x[:, 0], x[:, 1], level=0.1)
        >>> bool(lower.value < upper.value)
        True
    """
    between("level", level, 0, 1)
    data = admit_either(x, y)
    if not is_traced(level) and np.round(data.sample.n * level) < 1:
        raise ValueError(
            f"level={level} leaves none of the {data.sample.n} rows in the tail. Raise it."
        )
    levels = jnp.full((data.sample.dim, 1), level, float)
    lower = pairwise("Lower tail dependence", _lower_tail, data, levels)
    return TailDependence(lower, pairwise("Upper tail dependence", _upper_tail, data, levels))
