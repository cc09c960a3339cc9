"""From a statistic to its influence, and from influences to an `Estimate`."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._models.generic import pair_matrix, pairs
from .._numerics.arrays import index, matmul, real, tiled
from .._numerics.stable import deviation
from .._ranks import serial
from .._ranks.columns import TableLike
from .._ranks.gate import Data
from .._ranks.sample import Sample
from .._ranks.serial import Lag, Order
from .._results.estimate import Estimate
from .._results.interval import Adjusted, Number, Wilson
from .._results.status import Status, flags
from .._runtime.budget import fence, tuning
from .._runtime.programs import program
from .batches import batched
from .options import Smoothed, prepare


class Linear(NamedTuple):
    """To first order, the error in `value` is the mean of `influence` over the rows."""

    value: Array
    influence: Array  # (size,), up to a constant
    irregular: Array | bool = False  # whether there may be no normal limit
    bias: Number = 0.0  # of order 1/n, where it is known
    resolution: Number = 0.0  # what one row can change, where only the measure knows
    hidden: Array | bool = False  # whether ties leave the value undetermined

    def standard_error(self, sample: Sample, lag: Lag = None) -> Array:
        return _error(sample.centred(self.influence)[None], sample, lag)


def _error(influence: Array, sample: Sample, lag: Lag) -> Array:
    return deviation(jnp.maximum(serial.covariance(influence, sample, lag)[0, 0], 0))


# A measure takes a sample, and one more argument with a row per column, or None.
Measure = Callable[[Sample, Any], Linear]
# A rule says how to make its interval, from the measure and the sample.
Rule = Callable[[Linear, Sample], Wilson | Adjusted]


def linearize(f: Callable[[Array, Array], Array], sample: Sample, u: Array) -> Linear:
    """Linearise f(u, w), a statistic of pseudo-observations with row weights that sum to 1."""
    value, (by_u, by_weight) = jax.value_and_grad(f, (0, 1))(u, sample.shares)
    return Linear(value, by_weight + sample.rank_correction(sample.total * by_u))


def cosine(
    sample: Sample, ab: Array, aa: Array, bb: Array
) -> tuple[Array, Callable[[Array, Array, Array], Array]]:
    """mean(ab) / √(mean(aa)·mean(bb)), and its influence as a function of one row's terms."""
    left, right = (jnp.where(sample.constant.any(), 1, sample.mean(a)) for a in (aa, bb))
    scale = jnp.sqrt(left * right)
    value = sample.mean(ab) / scale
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
    return tiled(one, jnp.asarray(which), max(tuning().batch // max(2 * sample.size, cells), 1))


def summarise(
    linear: Linear, sample: Sample, rule: Rule, lag: Lag, order: Order | None, among: int = 1
) -> Estimate:
    """For one of `among` statistics of a table whose rows have this `order`."""
    influence = fence(lambda: sample.centred(linear.influence)[None])
    error = _error(influence, sample, lag)
    valid = sample.valid.all() & jnp.isfinite(linear.value + error)
    value, error = (
        jnp.where(valid & jnp.logical_not(linear.hidden), a, jnp.nan) for a in (linear.value, error)
    )
    status = flags(
        valid,
        no_normal_limit=linear.irregular,
        ties_in_the_tail=linear.hidden,
        serial_dependence=serial.flagged(influence, order, among),
        constant_column=sample.constant.any(),
    )
    inverse_df = serial.inverse_df(influence, sample, lag)
    bounds = dataclasses.replace(rule(linear, sample), inverse_df=inverse_df)
    return Estimate(value, error, status, bounds=jax.tree.map(real, bounds))


def complete(pair: Sample, present: Array | None) -> Sample:
    """The rows in which both columns have a value."""
    if present is None:
        return pair
    pair = pair.restricted(present.all(0))[0]
    return dataclasses.replace(pair, valid=pair.valid & (pair.counted().total >= 3))


@dataclasses.dataclass(frozen=True)
class Pairwise:
    """A measure of two columns, which a table gives for each pair."""

    name: str
    measure: Measure
    rule: Rule
    unit: bool = True  # whether it is 1 for a column with itself
    shared: Callable[[Sample], Any] | None = None  # its argument, where the pairs can share work
    users: bool = False  # whether it calls a user's function, which may close over traced values

    def __call__(self, x: TableLike, y: TableLike | None, options: Smoothed) -> Estimate:
        return self.of(*prepare(x, y, options, pairs=True))

    def of(self, data: Data, extra: Any, lag: Lag) -> Estimate:
        compiled = _with_closure if self.users else _in_batches
        estimate = compiled(
            data.sample, extra, data.present, lag, kind=self, matrix=not data.vector
        )
        return named(estimate, self.name, data)


def _pairwise(
    sample: Sample, extra: Any, present: Array | None, lag: Lag, *, kind: Pairwise, matrix: bool
) -> Estimate:
    measure, rule, unit = kind.measure, kind.rule, kind.unit
    if kind.shared and sample.dim > 2 and extra is None and present is None:
        extra = kind.shared(sample)
    d, above = sample.dim, np.transpose(pairs(sample.dim))
    order = Order.of(sample, lag)

    def one(pair: Sample, given: tuple[Any, Array | None]) -> Estimate:
        pair = complete(pair, given[1])
        return summarise(measure(pair, given[0]), pair, rule, lag, order, len(above))

    if not matrix:
        return one(sample, (extra, present))
    own = np.repeat(np.arange(d, dtype=np.int32)[:, None], 2, 1)
    which = None if unit else np.r_[above, own]
    each = over_pairs(one, sample, (extra, present), which, getattr(measure, "cells", 0))

    def square(values: Array, diagonal: float = 0.0) -> Array:
        last = jnp.where(sample.valid, diagonal, jnp.nan) if unit else values[len(above) :]
        return jnp.where(np.eye(d, dtype=bool), last, pair_matrix(values[: len(above)], d))

    status = Status(lax.reduce(each.status.code[: len(above)], np.int32(0), lax.bitwise_or, (0,)))
    error, bounds = jax.tree.map(square, (each.standard_error, each.bounds))
    return Estimate(square(each.value, 1.0), error, status, bounds=bounds)


def _work(sample: Sample, *_: Any, kind: Pairwise, matrix: bool) -> int:
    return max(2 * sample.size, getattr(kind.measure, "cells", 0)) * math.comb(sample.dim, 2)


_in_batches = batched(_work, ("kind", "matrix"))(_pairwise)
_with_closure = program(_pairwise, static=("kind", "matrix"))


@program
def rows_of_pairs(sample: Sample, present: Array) -> Array:
    """(d, d) how many rows have a value in both columns."""
    counted = index(present & sample.live)
    repeats = 1 if sample.frequencies is None else index(sample.frequencies)
    return matmul(counted * repeats, counted.T)


def named(estimate: Estimate, name: str, data: Data) -> Estimate:
    n = data.observations if data.present is None else rows_of_pairs(data.sample, data.present)
    return dataclasses.replace(estimate, name=name, n=n, columns=data.names)
