"""Linear combinations of the empirical copula process.

A replicate of the process at a corner q is (Rémillard and Scaillet 2009)

    G(q) = n^(−1/2) Σᵢ (Zᵢ − Z̄)·(1{Rᵢ ≤ q} − Σⱼ Ċⱼ(q)·1{Rᵢⱼ ≤ qⱼ}).

Every multiplier test's process is a sum of such terms, less a term of low rank if
parameters were estimated.
"""

import dataclasses
import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from .._numerics.arrays import real, total
from .._ranks.counts import share_and_slopes
from .._ranks.sample import Sample
from .._runtime.trees import pytree, static


@pytree
class Term:
    """weight·G(corners), at m corners, for one of a process's samples."""

    corners: Array  # (d, m)
    value: Array  # (m,) the copula there
    slopes: Array  # (d, m)
    weight: Array  # (m,)
    own: bool = static(default=False)  # whether the corners are the sample's rows, perhaps repeated
    source: int = static(default=0)

    @classmethod
    def at(
        cls, sample: Sample, corners: Array | None = None, weight: ArrayLike = 1.0, source: int = 0
    ) -> "Term":
        """The term at these corners, or at the sample's own rows."""
        where = sample.high if corners is None else corners
        value, slopes = share_and_slopes(sample, where)
        weight = jnp.full(len(value), weight, float)
        weight = sample.weigh(weight) if corners is None else weight
        return cls(where, value, slopes, weight, corners is None, source)

    def times(self, factor: ArrayLike) -> "Term":
        return dataclasses.replace(self, weight=self.weight * factor)

    def mean(self, n: Array) -> Array:
        """The mean over the n rows of what multiplies Zᵢ, before weighting."""
        return self.value - total(self.slopes * real(self.corners)) / n

    def influence(self, sample: Sample, rows: Array | slice = slice(None)) -> Array:
        """(m, rows) what multiplies each Zᵢ, before weighting."""
        below = real(sample.high[:, None, rows] <= self.corners[..., None])
        centred = functools.reduce(jnp.multiply, below) - self.mean(sample.total)[:, None]
        return functools.reduce(jnp.subtract, self.slopes[..., None] * below, centred)

    def repeated(self, times: int) -> "Term":
        return jax.tree.map(lambda a: jnp.tile(a, times), self)

    def indicators(self, n: ArrayLike) -> tuple[Array, Array]:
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
        terms = tuple(term.times(factor) for term in self.terms)
        return dataclasses.replace(self, terms=terms, drift=drift)

    def rows(self, source: int) -> slice:
        start = sum(sample.size for sample in self.samples[:source]) if self.apart else 0
        return slice(start, start + self.samples[source].size)

    def terms_of(self, source: int) -> list[Term]:
        return [term for term in self.terms if term.source == source]
