"""Linear combinations of the empirical copula process, as maps from multipliers.

A replicate of the process at a corner q is (Rémillard and Scaillet 2009)

    G(q) = n^(−1/2) Σᵢ (Zᵢ − Z̄)·(1{Rᵢ ≤ q} − Σⱼ Ċⱼ(q)·1{Rᵢⱼ ≤ qⱼ}).

Every multiplier test's process is a sum of such terms, less a term of low rank if
parameters were estimated.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._numerics import samplers
from .._numerics.arrays import index, iota, matmul, pytree, real, static, total
from .._numerics.budget import fence, tuning
from .._numerics.programs import program
from .._ranks.counts import share, share_and_slopes
from .._ranks.dominance import ColumnSums, Dominance, dominance
from .._ranks.sample import Sample
from .loop import Scheme
from .multipliers import Multipliers


@pytree
class Term:
    """weight·G(corners), at m corners, for one of a process's samples."""

    corners: Array  # (d, m)
    value: Array  # (m,) the copula there
    slopes: Array  # (d, m)
    weight: Array  # (m,)
    own: bool = static(
        default=False
    )  # whether the corners are the sample's rows, once or over again
    source: int = static(default=0)

    @classmethod
    def at(
        cls, sample: Sample, corners: Array | None = None, weight: Any = 1.0, source: int = 0
    ) -> "Term":
        """The term at these corners, or at the sample's own rows."""
        where = sample.high if corners is None else corners
        value, slopes = share_and_slopes(sample, where)
        weight = weight * (
            sample.weigh(jnp.ones(sample.size)) if corners is None else jnp.ones(len(value))
        )
        return cls(where, value, slopes, weight, corners is None, source)

    def times(self, factor: Any) -> "Term":
        return dataclasses.replace(self, weight=self.weight * factor)

    def mean(self, n: Array) -> Array:
        """The mean over the n rows of what multiplies Zᵢ, before weighting."""
        return self.value - total(self.slopes * real(self.corners)) / n

    def repeated(self, times: int) -> "Term":
        return jax.tree.map(lambda a: jnp.tile(a, times), self)

    def indicators(self, n: Any) -> tuple[Array, Array]:
        """The term as d + 1 plain indicators: corners (d, d + 1, m), and weights (d + 1, m)."""
        d = len(self.corners)
        kept = np.c_[np.ones(d, bool), np.eye(d, dtype=bool)][..., None]
        weights = jnp.concatenate([jnp.ones_like(self.slopes[:1]), -self.slopes]) * self.weight
        return jnp.where(kept, self.corners[:, None], n), weights


@pytree
class Process:
    """Σ terms − drift·influence, at m points. Its samples share rows unless `apart`."""

    samples: tuple[Sample, ...]
    terms: tuple[Term, ...]
    drift: Array | None = None  # (m, p) the model's derivative in its parameters
    influence: Array | None = None  # (p, n) of the estimate, centred
    apart: bool = static(default=False)

    @property
    def parts(self) -> tuple[Sample, ...]:
        """The samples that have multipliers of their own."""
        return self.samples if self.apart else self.samples[:1]

    @property
    def shape(self) -> tuple[int, int]:
        """(points, multipliers)"""
        return len(self.terms[0].weight), sum(sample.size for sample in self.parts)

    def scaled(self, factor: Array) -> "Process":
        drift = None if self.drift is None else self.drift * factor[:, None]
        return dataclasses.replace(
            self, terms=tuple(t.times(factor) for t in self.terms), drift=drift
        )

    def rows(self, source: int) -> slice:
        start = sum(sample.size for sample in self.samples[:source]) if self.apart else 0
        return slice(start, start + self.samples[source].size)

    def terms_of(self, source: int) -> list[Term]:
        return [term for term in self.terms if term.source == source]

    def variance(self) -> Array:
        """The variances of the m values, added: exactly, since a product of indicators is one."""
        groups = (
            [[s] for s in range(len(self.samples))] if self.apart else [range(len(self.samples))]
        )
        result = sum((self._joint_variance(list(group)) for group in groups), real(0))
        if self.drift is None or self.influence is None:
            return result
        n = self.samples[0].total
        plain = operator(dataclasses.replace(self, drift=None, influence=None))
        cross = plain(self.influence.T) / n**0.5
        spread = matmul(self.drift, matmul(self.influence, self.influence.T) / n)
        return result + jnp.sum(self.drift * (spread - 2 * cross))

    def _joint_variance(self, sources: list[int]) -> Array:
        # Samples that share rows are laid side by side; a term leaves the others' columns free.
        samples = [self.samples[s] for s in sources]
        n, d = samples[0].n, samples[0].dim
        joint = samples[0].untied().reordered(jnp.concatenate([s.ordinal for s in samples]))
        parts = []
        for place, source in enumerate(sources):
            for corners, weights in (term.indicators(n) for term in self.terms_of(source)):
                padding = ((d * place, joint.dim - d * place - d), (0, 0), (0, 0))
                parts.append((jnp.pad(corners, padding, constant_values=n), weights))
        corners, weights = (
            jnp.concatenate([p[0] for p in parts], 1),
            jnp.concatenate([p[1] for p in parts]),
        )
        a, b = np.triu_indices(len(weights))
        both = share(joint, jnp.minimum(corners[:, a], corners[:, b]))
        single = both[np.flatnonzero(a == b)]
        return jnp.sum(
            (
                (2.0 - (a == b))[:, None] * weights[a] * weights[b] * (both - single[a] * single[b])
            ).sum(0)
        )


@pytree
class _Dense:
    matrix: Array

    def __call__(self, z: Array) -> Array:
        return matmul(self.matrix, z)


def _dense(process: Process) -> _Dense:
    def part(term: Term) -> Array:
        sample = process.samples[term.source]
        below = [
            real(high <= corner[:, None])
            for high, corner in zip(sample.high, term.corners, strict=True)
        ]
        matrix = functools.reduce(jnp.multiply, below) - term.mean(sample.total)[:, None]
        for slope, column in zip(term.slopes, below, strict=True):
            matrix -= slope[:, None] * column
        return sample.weigh(term.weight[:, None] / sample.total**0.5 * matrix)

    parts = [sum(map(part, process.terms_of(s)), real(0)) for s in range(len(process.samples))]
    matrix = jnp.concatenate(parts, 1) if process.apart else sum(parts[1:], parts[0])
    if process.drift is not None and process.influence is not None:
        matrix -= matmul(process.drift, process.influence) / process.samples[0].total ** 0.5
    return _Dense(matrix)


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
            out -= matmul(process.drift, matmul(process.influence, z) / sample.total**0.5)
        return out


def _sums(sample: Sample, terms: list[Term]) -> Dominance:
    m, queries = len(terms[0].weight), []
    extra: list[Array] = []
    for term in terms:
        queries.append(
            iota(m) % sample.size if term.own else sample.size + m * len(extra) + iota(m)
        )
        extra += [] if term.own else [term.corners]
    return dominance(
        sample.high, jnp.concatenate(extra, 1) if extra else None, jnp.concatenate(queries)
    )


Operator = _Dense | _Blocked


@program
def operator(process: Process) -> Operator:
    """The map from multipliers (n, B) to replicates (m, B): one product while that is small."""
    m, n = process.shape
    items = sum(s.size for s in process.samples) + m * sum(not term.own for term in process.terms)
    if m * n <= min(tuning().dense * items, 4 * tuning().tile):
        return _dense(process)
    sums = tuple(_sums(sample, process.terms_of(s)) for s, sample in enumerate(process.samples))
    margins = tuple([ColumnSums.of(column) for column in s.ordinal] for s in process.samples)
    return _Blocked(process, sums, margins)


def adjoint(linear: Operator, n: int, y: Array) -> Array:
    """The transposed map, (m, B) → (n, B)."""
    return jax.vjp(linear, jnp.zeros((n, y.shape[1])))[1](y)[0]


@pytree
class MultiplierScheme(Scheme):
    linear: Operator
    multipliers: Multipliers
    reduce: Callable[[Array], Any] | None = static()
    points: int = static()
    parts: tuple[int, ...] = static()  # the sizes of the samples that have their own multipliers
    planar: bool = static()

    @classmethod
    def of(cls, process: Process, multipliers: Multipliers, reduce: Any) -> "MultiplierScheme":
        parts, planar = tuple(s.size for s in process.parts), process.samples[0].dim == 2
        return cls(operator(process), multipliers, reduce, process.shape[0], parts, planar)

    def _draw(self, key: Array) -> Array:
        keys = [samplers.fold_in(key, k) if k else key for k in range(len(self.parts))]
        return jnp.concatenate(list(map(self.multipliers, keys, self.parts)))

    def __call__(self, keys: Array) -> Any:
        draw = jax.vmap(self._draw, out_axes=1)
        z = fence(lambda: draw(keys))
        return jax.vmap(self.reduce or (lambda g: g), 1)(fence(lambda: self.linear(z)))

    @property
    def size(self) -> int:
        return max(self.points, sum(self.parts))

    @property
    def width(self) -> int:
        if not self.planar:
            return 512  # every batch builds all the masks anew
        return 64 if self.size <= 2**16 else 16  # narrower once a batch outgrows the cache
