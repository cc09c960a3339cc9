"""From a statistic to its influence, and from influences to an `Estimate`."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._models.generic import pair_matrix, pairs
from .._numerics.arrays import tiled
from .._numerics.budget import tuning
from .._numerics.stable import deviation
from .._ranks.gate import Data
from .._ranks.sample import Sample
from .._results.estimate import Estimate
from .._results.status import flags


class Linear(NamedTuple):
    """To first order, the error in `value` is the mean of `influence` over the rows."""

    value: Array
    influence: Array  # (n,), up to a constant
    irregular: Any = False  # whether there may be no normal limit

    @property
    def standard_error(self) -> Array:
        return deviation(self.influence.var(-1) / self.influence.shape[-1])


# A measure takes a sample, and one more argument with a row per column, or None.
Measure = Callable[[Sample, Any], Linear]


def linearize(f: Callable[[Array, Array], Array], sample: Sample, u: Array) -> Linear:
    """Linearise f(u, w), a statistic of pseudo-observations with row weights that sum to 1."""
    value, (by_u, by_weight) = jax.value_and_grad(f, (0, 1))(u, jnp.full(sample.n, 1 / sample.n))
    return Linear(value, by_weight + sample.rank_correction(sample.n * by_u))


def cosine(ab: Array, aa: Array, bb: Array) -> tuple[Array, Callable[[Array, Array, Array], Array]]:
    """mean(ab) / √(mean(aa)·mean(bb)), and its influence as a function of one row's terms."""
    left, right = aa.mean(), bb.mean()
    scale = jnp.sqrt(left * right)
    value = ab.mean() / scale
    return value, lambda ab, aa, bb: ab / scale - value / 2 * (aa / left + bb / right)


def over_pairs(
    f: Callable[[Sample, Any], Any], sample: Sample, extra: Any, which: Any = None, cells: int = 0
) -> Any:
    """Stack f over pairs of columns: those in `which`, or all above the diagonal.

    `cells` is the size of a grid that f holds for each pair, if it has one.
    """
    if sample.dim == 2 and which is None:
        return jax.tree.map(lambda a: jnp.asarray(a)[None], f(sample, extra))

    def one(pair: Array) -> Any:
        return f(sample.columns(pair), jax.tree.map(lambda a: a[pair], extra))

    which = np.transpose(pairs(sample.dim)) if which is None else which
    return tiled(one, jnp.asarray(which), max(tuning().batch // max(2 * sample.n, cells), 1))


def summarise(linear: Linear, valid: Array) -> Estimate:
    value, error = (jnp.where(valid, a, jnp.nan) for a in (linear.value, linear.standard_error))
    return Estimate(value, error, flags(valid, no_normal_limit=linear.irregular))


@functools.partial(jax.jit, static_argnames=("measure", "matrix", "unit"))
def _pairwise(measure: Measure, sample: Sample, extra: Any, matrix: bool, unit: bool) -> Estimate:
    def one(pair: Sample, extra: Any) -> Estimate:
        return summarise(measure(pair, extra), pair.valid.all())

    if not matrix:
        return one(sample, extra)
    d, above = sample.dim, np.transpose(pairs(sample.dim))
    own = np.repeat(np.arange(d, dtype=np.int32)[:, None], 2, 1)
    which = None if unit else np.r_[above, own]
    each = over_pairs(one, sample, extra, which, getattr(measure, "cells", 0))

    def square(values: Array, diagonal: float) -> Array:
        last = jnp.where(sample.valid, diagonal, jnp.nan) if unit else values[len(above) :]
        return jnp.where(np.eye(d, dtype=bool), last, pair_matrix(values[: len(above)], d))

    irregular = each.status.has("no normal limit")[: len(above)].any()
    status = flags(sample.valid.all(), no_normal_limit=irregular)
    return Estimate(square(each.value, 1.0), square(each.standard_error, 0.0), status)


def named(estimate: Estimate, name: str, data: Data) -> Estimate:
    return dataclasses.replace(estimate, name=name, n=data.sample.n, columns=data.names)


def pairwise(
    name: str, measure: Measure, data: Data, extra: Any = None, unit: bool = True
) -> Estimate:
    """A measure of two vectors, or of all pairs in a table. `unit` says its diagonal is 1."""
    return named(_pairwise(measure, data.sample, extra, not data.vector, unit), name, data)
