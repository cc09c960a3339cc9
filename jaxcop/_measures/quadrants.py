"""Measures that count the rows on each side of a quantile."""

from typing import Unpack

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._models.base import TailDependence
from .._numerics.arrays import real
from .._ranks.columns import TableLike
from .._ranks.sample import Sample
from .._ranks.soft import spans
from .._ranks.weighted import part_below
from .._results.estimate import Estimate
from .._results.options import between
from .._runtime.trees import is_traced
from . import intervals
from .influence import Linear, Pairwise, cosine
from .options import Smoothed, Weighted, measures, prepare

_HIDDEN = 0.4  # the share of a tail that ties may leave undetermined


def _split(sample: Sample, z: Array | None, cut: Array, sides: tuple[float, float]) -> Linear:
    """The cosine of two columns' scores, which step between `sides` after `cut` (2, 1) rows.

    A run of ties across the cut lies below it in part, and is scored in proportion.
    """
    (start, length), jump = spans(sample, z), sides[0] - sides[1]
    below = part_below(cut, start, length)
    a, b = scores = sides[1] + jump * below
    value, influence = cosine(sample, a * b, a * a, b * b)

    def raw(a: Array, b: Array) -> Array:
        return influence(a * b, a * a, b * b)

    # The cut is a sample quantile, so each row below it pushes others across: its
    # neighbours, or a part of each row in a long run of ties.
    reach, across = sample.total**0.5, (start <= cut) & (cut < start + length)
    long = (across & (length > reach)).any(1, keepdims=True)
    beside = abs(start + length / 2 - cut) <= jnp.minimum(reach, cut + 1)
    pushed = sample.weigh(real(across | (beside & ~long)))
    s, t = jnp.where(long, scores, sides[1] + jump / 2)
    changes = jnp.stack(
        [raw(s + jump / 2, b) - raw(s - jump / 2, b), raw(a, t + jump / 2) - raw(a, t - jump / 2)]
    )
    carried = (pushed * changes).sum(1, keepdims=True) / pushed.sum(1, keepdims=True)
    exact = part_below(cut, *sample.spans)
    unsure = sample.sum(exact * (1 - exact))[:, None] / cut
    hidden = (unsure > _HIDDEN).any() & ~sample.constant.any()
    return Linear(value, raw(a, b) - (carried * below).sum(0), hidden=hidden)


def _blomqvist(sample: Sample, z: Array | None) -> Linear:
    middle = jnp.full((2, 1), sample.total / 2)
    return _split(sample, z, middle, (-1.0, 1.0))._replace(hidden=False)


def _lower_tail(sample: Sample, given: tuple[Array, Array | None]) -> Linear:
    level, z = given
    cut = jnp.round(sample.total * jnp.where((level > 0) & (level < 1), level, jnp.nan))
    return _split(sample, z, cut, (1.0, 0.0))._replace(resolution=1 / cut[0, 0])


def _upper_tail(sample: Sample, given: tuple[Array, Array | None]) -> Linear:
    level, z = given
    return _lower_tail(sample.reflected(), (level, None if z is None else -z))


@measures
def blomqvist_beta(
    x: TableLike, y: TableLike | None = None, **options: Unpack[Weighted]
) -> Estimate:
    """Blomqvist's β, 4·C(½, ½) − 1: the correlation of the signs about the medians.

    A run of ties across a median gets its mean sign. Takes a table (n, d) and
    gives a (d, d) matrix, or two vectors and gives a number.

    Examples:
        >>> print(jc.blomqvist_beta([1, 2, 3, 4], [2, 1, 4, 3]).value)
        1.0
    """
    return Pairwise("Blomqvist's beta", _blomqvist, intervals.correlation)(x, y, options)


@measures
def tail_dependence(
    x: TableLike, y: TableLike | None = None, *, level: float = 0.05, **options: Unpack[Smoothed]
) -> TailDependence:
    """The empirical tail dependence at a level q, as a pair (lower, upper) of estimates.

    Of the round(nq) rows that are most extreme in one column, it is the share that is so
    in the other too: Cₙ(q, q)/q in the lower tail. Takes a table (n, d) and gives (d, d)
    matrices, or two vectors and gives numbers. Where a run of ties hides which rows those are,
    the estimate is NaN, with a flag.

    Examples:
        >>> lower, upper = jc.tail_dependence(x[:, 0], x[:, 1], level=0.1)
        >>> bool(lower.value < upper.value)
        True
    """
    between("level", level, 0, 1)
    data, z, lag = prepare(x, y, options, pairs=True)
    if not is_traced(level) and np.round(data.known_n * level) < 1:
        raise ValueError(
            f"level={level} leaves none of the {data.known_n} rows in the tail. Raise it."
        )
    levels = (jnp if is_traced(level) else np).full((data.sample.dim, 1), level, float)
    return TailDependence(
        Pairwise("Lower tail dependence", _lower_tail, intervals.tail).of(data, (levels, z), lag),
        Pairwise("Upper tail dependence", _upper_tail, intervals.tail).of(data, (levels, z), lag),
    )
