"""A process as a linear map from multipliers: one dense product, or dominance sums."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.tree_util import Partial

from .._numerics import samplers
from .._numerics.arrays import index, iota, matmul, real
from .._ranks.counts import passed
from .._ranks.dominance import ColumnSums, Dominance, dominance
from .._ranks.permutations import along, inverse, stable_order
from .._ranks.sample import Sample
from .._runtime.budget import by_platform, fence, tuning
from .._runtime.programs import program
from .._runtime.trees import pytree, static
from .loop import Scheme
from .multipliers import Multipliers
from .process import Process, Term

Operator = Callable[[Array], Array]  # a pytree


def _low_rank(tall: Array, wide: Array) -> Array:
    """Their product. Written out, it is not stored."""
    if len(wide) > 2:
        return matmul(tall, wide)
    return functools.reduce(jnp.add, map(jnp.outer, tall.T, wide))


def _projected(rows: Array, z: Array) -> Array:
    """Their product. A GPU takes a single row in a pass through z that it makes anyway."""
    if len(rows) > 2:
        return matmul(rows, z)
    return by_platform(lambda: matmul(rows, z), lambda: jnp.stack([matmul(r, z) for r in rows]))


def dense(process: Process) -> Array:
    def part(term: Term) -> Array:
        sample = process.samples[term.source]
        return sample.weigh(term.weight[:, None] / sample.total**0.5 * term.influence(sample))

    parts = [sum(map(part, process.terms_of(s)), real(0)) for s in range(len(process.samples))]
    matrix = jnp.concatenate(parts, 1) if process.apart else sum(parts[1:], parts[0])
    if process.drift is not None and process.influence is not None:
        matrix -= _low_rank(process.drift / process.samples[0].total ** 0.5, process.influence)
    return matrix


@pytree
class _Blocked:
    process: Process
    sums: tuple[Dominance, ...]  # for each sample, at the corners of all its terms
    margins: tuple[list[ColumnSums], ...]

    def __call__(self, z: Array) -> Array:
        process, out = self.process, jnp.zeros(())
        for source, (sums, columns) in enumerate(zip(self.sums, self.margins, strict=True)):
            w, terms = z[process.rows(source)], process.terms_of(source)
            sample, margins = process.samples[source], [margin(w) for margin in columns]
            for term, value in zip(terms, jnp.split(sums(w), len(terms)), strict=True):
                value -= term.mean(sample.total)[:, None] * margins[0](index(sample.n)[None])
                for margin, corner, slope in zip(margins, term.corners, term.slopes, strict=True):
                    value -= slope[:, None] * margin(corner)
                out += term.weight[:, None] / sample.total**0.5 * value
        if process.drift is not None and process.influence is not None:
            out -= _low_rank(process.drift, _projected(process.influence, z) / sample.total**0.5)
        return out


def _sums(sample: Sample, terms: list[Term]) -> Dominance:
    m, queries = len(terms[0].weight), []
    extra: list[Array] = []
    for term in terms:
        first = sample.size + m * len(extra)
        queries.append(iota(m) % sample.size if term.own else first + iota(m))
        extra += [] if term.own else [term.corners]
    corners = jnp.concatenate(extra, 1) if extra else None
    return dominance(sample.high, corners, jnp.concatenate(queries))


def is_small(process: Process) -> bool:
    """Whether one dense product is the fastest way."""
    m, n = process.shape
    items = sum(s.size for s in process.samples) + m * sum(not term.own for term in process.terms)
    return m * n <= min(tuning().dense * items, 4 * tuning().tile)


def operator(process: Process) -> Operator:
    """The map from multipliers (n, B) to replicates (m, B)."""
    if is_small(process):
        return Partial(matmul, dense(process))
    sums = tuple(_sums(sample, process.terms_of(s)) for s, sample in enumerate(process.samples))
    margins = tuple([ColumnSums.of(column) for column in s.ordinal] for s in process.samples)
    return _Blocked(process, sums, margins)


def _transposed(sample: Sample, terms: list[Term]) -> Operator:
    """Rows below a corner become corners above a row: the same sums, in the mirror."""
    weight = jnp.concatenate([term.weight for term in terms])[:, None] / sample.total**0.5
    means = jnp.concatenate([term.mean(sample.total) for term in terms])
    slopes = jnp.concatenate([term.slopes for term in terms], 1)
    corners = sample.size - jnp.concatenate([term.corners for term in terms], 1)
    rows = sample.size - sample.high
    joint = dominance(corners, rows, most=sample.size)
    above = along(passed(corners, sample.size), rows)
    margins = [ColumnSums.of(inverse(stable_order(column, sample.size))) for column in corners]

    def apply(y: Array) -> Array:
        w = fence(lambda: weight * jnp.tile(y, (len(terms), 1)))
        out = joint(w) - matmul(means, w)
        for margin, slope, count in zip(margins, slopes, above, strict=True):
            out -= margin(slope[:, None] * w)(count)
        return sample.weigh(out.T).T

    return apply


def adjoint(process: Process) -> Operator:
    """The transposed map, (m, B) → (n, B).

    Autodiff would give it as scatters, whose sums a GPU takes in no fixed order.
    """
    if is_small(process):
        matrix = dense(process)  # XLA would fold both transposes into it, at five times the cost
        return lambda y: fence(functools.partial(matmul, fence(lambda: y.T), matrix)).T
    maps = [_transposed(sample, process.terms_of(s)) for s, sample in enumerate(process.samples)]

    def apply(y: Array) -> Array:
        parts = [transposed(y) for transposed in maps]
        out = jnp.concatenate(parts) if process.apart else sum(parts[1:], parts[0])
        if process.drift is None or process.influence is None:
            return out
        estimated = _low_rank(process.influence.T, _projected(process.drift.T, y))
        return out - estimated / process.samples[0].total ** 0.5

    return apply


_operator = program(operator)


@pytree
class MultiplierScheme(Scheme):
    process: Process | Operator  # the operator, once it is `prepared`
    multipliers: Multipliers
    reduce: Callable[[Array], Any] | None = static()
    points: int = static()
    parts: tuple[int, ...] = static()  # the sizes of the samples that have their own multipliers
    planar: bool = static()

    @classmethod
    def of(cls, process: Process, multipliers: Multipliers, reduce: Any) -> "MultiplierScheme":
        parts, planar = tuple(s.size for s in process.parts), process.samples[0].dim == 2
        return cls(process, multipliers, reduce, process.shape[0], parts, planar)

    def prepared(self) -> "MultiplierScheme":
        return dataclasses.replace(self, process=_operator(self.process))

    def _draw(self, key: Array) -> Array:
        keys = [samplers.fold_in(key, k) if k else key for k in range(len(self.parts))]
        return jnp.concatenate(list(map(self.multipliers, keys, self.parts)))

    def __call__(self, keys: Array) -> Any:
        linear, draw = self.process, jax.vmap(self._draw, out_axes=1)
        assert not isinstance(linear, Process)
        reduce = jax.vmap(self.reduce or (lambda g: g), 1)
        if isinstance(linear, Partial):  # a product stores what it reads and writes anyway
            return reduce(linear(draw(keys)))
        z = fence(lambda: draw(keys))
        return reduce(fence(lambda: linear(z)))

    @property
    def size(self) -> int:
        return max(self.points, sum(self.parts))

    @property
    def width(self) -> int:
        if not self.planar:
            return 512  # every batch builds all the masks anew
        return 64 if self.size <= 2**16 else 16  # narrower once a batch outgrows the cache
