"""The pseudo-likelihood of ranks that are known only to lie in intervals.

A tied value lies somewhere in its run's range of ranks (Li, Li, Qin and Yan 2020). A row of two
columns is then a point, a strip or a box, and counts with the copula's mean density over it.
Above two columns, the log-likelihoods of all pairs are added. A censored value is an interval too,
between levels of a Kaplan-Meier margin (Shih and Louis 1995).
"""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_batching import custom_vmap

from .._copulas.tawn import rounded
from .._measures.influence import over_pairs
from .._models.base import Copula
from .._models.family import Model
from .._models.generic import pairs
from .._models.pairs import pair_margins
from .._numerics import quadrature
from .._numerics.arrays import blocks, cumulative, einsum, index, iota, real, take
from .._numerics.stable import interior, logsumexp
from .._ranks.permutations import along, inverse, stable_order
from .._ranks.sample import Sample
from .._ranks.ties import Ties
from .._runtime.budget import double, require_memory, tuning
from .._runtime.loops import varying_like
from . import censoring
from .likelihood import parabola
from .problem import Estimator, Point, Problem

_POINT, _STRIP, _BOX, _SPARE = range(4)
_NARROW = 0.05  # a run of less width counts as its middle, which errs by about 1e-4
_BINS = 32  # for each column, under a family with no density


class _Cells(NamedTuple):
    """The distinct cells of a pair of columns, sorted by kind, in tiles."""

    ends: Array  # (tiles, tile, 2, 2) the low and the high corner
    wide: Array  # (tiles, tile, 2) whether each side is an interval
    kind: Array  # (tiles, tile)
    z: Array | None  # (tiles, tile, 1 + k) the covariates
    place: Array  # (size,) each row's cell


def _repeats(low: Array, boxes: Array) -> Array:
    """For each row, an earlier one in the same box, or itself. Hashing misses a few."""
    rows, bits = iota(len(boxes)), len(boxes).bit_length() + 1
    a, b = low.astype(jnp.uint32)
    mixed = (a * np.uint32(0x9E3779B1) ^ b * np.uint32(0x85EBCA77)) * np.uint32(0xC2B2AE3D)
    slot = index(mixed >> 32 - bits)
    table = jnp.full(2**bits, len(rows) - 1, jnp.int32)
    first = take(table.at[jnp.where(boxes, slot, 2**bits)].min(rows, mode="drop"), slot)
    return jnp.where(boxes & (take(low.T, first) == low.T).all(1), first, rows)


def _corners(pair: Sample, flags: Array | None, binned: bool) -> tuple[Array, Array]:
    """Each row's low and high corner (2, 2, size), and whether its sides (2, size) are wide."""
    wide = (Ties(pair).widths > _NARROW) | binned
    if flags is None:
        (start, length), middle = pair.spans, pair.u
        top = jnp.where(pair.high == pair.n, 1, (start + length) / pair.total)
        ends = jnp.stack([start / pair.total, top])
    else:
        ends = censoring.levels(pair, flags)
        wide, middle = wide | (flags != 0), censoring.rescaled(pair, ends.mean(0))
    wide &= ends[1] > ends[0]
    return jnp.where(wide, ends, middle), wide


def _cells(pair: Sample, flags: Array | None, z: Array | None, binned: bool) -> _Cells:
    ends, wide = _corners(pair, flags, binned)
    kind = jnp.where(pair.live, index(wide).sum(0, dtype=jnp.int32), _SPARE)
    same = _repeats(
        pair.low if flags is None else 3 * pair.low + flags, (kind == _BOX) & (z is None)
    )
    kind = jnp.where(same == iota(pair.size), kind, _SPARE)
    order = stable_order(kind, _SPARE)
    tile = max(min(pair.size // 16, tuning().tile >> 13), 32)
    fields = jnp.moveaxis(ends, -1, 0), wide.T, kind, z
    tiles = jax.tree.map(lambda a: blocks(take(a, order), tile), fields)
    return _Cells._make([*tiles, take(inverse(order), same)])


def _binned(sample: Sample) -> Sample:
    """With ties enough to leave few values, since ranks cannot place a row on a curve exactly."""
    cuts = jnp.broadcast_to(jnp.arange(_BINS + 1.0) / _BINS, (sample.dim, _BINS + 1))
    cuts, places = sample.quantile_corners(cuts), iota(sample.size)
    after = jnp.sum(cuts[:, 1:-1, None] <= places, 1, dtype=jnp.int32)
    runs = (jnp.where(sample.live, along(cuts, after + k), places + k) for k in (0, 1))
    return dataclasses.replace(sample, runs=tuple(runs))  # type: ignore[arg-type]


# One cell


def _cdf(copula: Copula, u: Array) -> Array:
    on_edge = ((u <= 0) | (u >= 1)).any()
    return jnp.where(on_edge, u[0] * u[1], rounded(copula)._cdf(jnp.where(on_edge, 0.5, u)))


def _point(copula: Copula, ends: Array, wide: Array) -> Array:
    return copula._logpdf((ends[0] + ends[1]) / 2)


def _strip(copula: Copula, ends: Array, wide: Array) -> Array:
    """The probability of the wide side, given the other."""

    def conditional(u: Array) -> Array:
        return jax.jvp(lambda u: _cdf(copula, u), (u,), (varying_like(real(~wide), u),))[1]

    low, high = jax.vmap(conditional)(jnp.where(wide, ends, (ends[0] + ends[1]) / 2))
    return high - low


def _box(copula: Copula, ends: Array, wide: Array) -> Array:
    corners = jnp.where(quadrature.lattice(np.array([False, True]), 2).T, ends[1], ends[0])
    a, b, c, d = jax.vmap(lambda u: _cdf(copula, u))(corners)
    return (d - b) - (c - a)


def _remote(copula: Copula, ends: Array, wide: Array) -> Array:
    """The log of the mean density by quadrature, where a difference of cdfs has no digits left."""
    rules = quadrature.product(quadrature.gauss(5), 2), quadrature.gauss(25)
    nodes, weights = (jnp.where(wide.all(), real(a), real(b)) for a, b in zip(*rules, strict=True))
    u = interior(ends[0] + jnp.where(wide, nodes.T, 0.5) * (ends[1] - ends[0]))
    return logsumexp(jax.vmap(copula._logpdf)(u) + jnp.log(weights))


# Under `vmap`, a tile is worked if any member of the batch needs it.
_anywhere = custom_vmap(lambda condition: condition)
_anywhere.def_vmap(lambda size, batched, condition: (_anywhere(condition.any()), False))


def _log_densities(
    member: Callable[[Array | None], Copula], cells: _Cells, singular: bool
) -> Array:
    """(size,) the log of the mean density over each row's cell, under `member(its covariates)`."""
    least = 1e-9 if double() else 3e-5

    def tile(parts: tuple[Array, Array, Array, Array | None]) -> Array:
        ends, wide, kind, z = parts

        def where(needed: Array, formula: Callable[..., Array]) -> Array:
            def work() -> Array:
                safe = jnp.where(needed[:, None, None], ends, real([[0.5], [0.6]]))
                found = jax.vmap(lambda z, *cell: formula(member(z), *cell))(z, safe, wide)
                return jnp.where(needed, found, 0)

            return lax.cond(_anywhere(needed.any()), work, lambda: 0 * ends[:, 0, 0])

        mass = where(kind == _BOX, _box)
        log_area = jnp.log(jnp.where(wide, ends[:, 1] - ends[:, 0], 1)).sum(1)
        if singular:
            return jnp.log(jnp.maximum(mass, 0) + least / 30) - log_area
        mass += where(kind == _STRIP, _strip)
        trust = jnp.log(lax.stop_gradient(mass) / least) / math.log(4)
        trust = jnp.where(trust > 0, jnp.minimum(trust, 1), 0)
        near = trust * (jnp.log(jnp.where(trust > 0, mass, 1)) - log_area)
        far = where((trust < 1) & ((kind == _BOX) | (kind == _STRIP)), _remote)
        return near + (1 - trust) * far + where(kind == _POINT, _point)

    return take(lax.map(tile, cells[:4]).ravel(), cells.place)


# Pairs of columns


def _by_margin(problem: Problem) -> bool:
    """Whether a pair's likelihood is better taken as a function of its own few parameters."""
    return problem.sample.dim > 2 and problem.design is None and len(problem.model.free) > 2


def _own(problem: Problem, theta: Array) -> Array:
    """(pairs, q) what each pair's likelihood depends on."""
    if _by_margin(problem):
        return pair_margins(problem.model.copula(theta))[0]
    return jnp.tile(theta, (math.comb(problem.sample.dim, 2), 1))


def _pair_rows(problem: Problem, own: Array, k: Array, cells: _Cells) -> Array:
    """(size,) each row's term in the log-likelihood of pair k."""

    def member(z: Array | None) -> Copula:
        if _by_margin(problem):
            return pair_margins(problem.model.copula())[1](own, k)
        copula = problem.member(own, z)
        if copula.dim == 2 or copula.exchangeable:
            return copula._margin((0, 1))
        params, margin = pair_margins(copula)
        return margin(params[k], k)

    return _log_densities(member, cells, problem.model.template.singular)


def _pair_means(problem: Problem, own: Array) -> Array:
    def one(item: tuple[Array, Array, _Cells]) -> Array:
        return problem.mean(_pair_rows(problem, *item))

    return _each_pair(one, (own, iota(len(own)), problem.prepared))


def _each_pair(f: Callable[[Any], Any], items: Any) -> Any:
    if len(items[0]) > 1:
        return lax.map(f, items)
    return jax.tree.map(lambda a: a[None], f(jax.tree.map(lambda a: a[0], items)))


def _loss(means: Array, dim: int) -> Array:
    # The solver allows for rounding errors of a fixed size, and differences of cdfs have more.
    return -means.sum() / (8 * (dim - 1))


def _rank_correction(pair: Sample, slopes: Array, flags: Array | None = None) -> Array:
    """As `Sample.rank_correction`, from slopes (2, 2, size) in the low and the high corners."""
    if flags is not None:  # a row's influence on a margin is the derivative in its weight

        def corners(weights: Array) -> Array:
            return _corners(dataclasses.replace(pair, weights=weights), flags, False)[0]

        return jax.vjp(corners, pair.weigh(jnp.ones(pair.size)))[1](pair.weigh(slopes))[0]
    low, high = (jax.vmap(cumulative)(pair.in_order(pair.weigh(side))) for side in slopes)
    return -(along(low, pair.high) + along(high, pair.low)).sum(0) / pair.total


class IntervalLikelihood(Estimator):
    name = "pseudo-likelihood"
    interval = True

    def _sample(self, problem: Problem) -> Sample:
        return _binned(problem.sample) if problem.model.template.singular else problem.sample

    def _prepare(self, problem: Problem) -> _Cells:
        sample, design = self._sample(problem), problem.design
        require_memory(
            sample.size * sample.dim**2 * (4 + (0 if design is None else len(design.rows))),
            "The likelihoods of all pairs",
            "Use fewer columns or rows.",
        )
        z, binned = design.rows.T if design else None, problem.model.template.singular
        return over_pairs(
            lambda pair, flags: _cells(pair, flags, z, binned), sample, problem.censored
        )

    def loss(self, problem: Problem, theta: Array) -> Array:
        return _loss(_pair_means(problem, _own(problem, theta)), problem.sample.dim)

    def solve(self, problem: Problem, start: Array | None = None) -> Point:
        def quick(problem: Problem, theta: Array) -> Array:
            means = parabola(lambda own: _pair_means(problem, own.T), _own(problem, theta).T)
            return _loss(means, problem.sample.dim)

        return self.prepare(problem).minimize(self.loss, start, quick=quick)

    def expand(self, problem: Problem, point: Point) -> tuple[Array, Array]:
        problem, sample = self.prepare(problem), self._sample(problem)
        own, columns = _own(problem, point.theta), jnp.asarray(np.transpose(pairs(sample.dim)))
        q = own.shape[1]

        def one(item: tuple[Array, Array, _Cells]) -> tuple[Array, Array, Array]:
            own, k, cells = item

            def scores(shift: Array) -> tuple[Array, Array]:  # forward mode, which adds no scatter
                moved = cells._replace(ends=cells.ends + shift[q:].reshape(2, 2))
                found = jax.jacfwd(lambda own: _pair_rows(problem, own, k, moved))(own + shift[:q])
                return found.T, found.T

            slopes, score = jax.jacfwd(scores, has_aux=True)(varying_like(jnp.zeros(q + 4), own))
            slopes, pair = slopes.swapaxes(1, 2), sample.columns(columns[k])
            by_ends = slopes[:, q:].reshape(q, 2, 2, -1)
            flags = None if problem.censored is None else problem.censored[columns[k]]
            terms = score + jax.vmap(lambda slopes: _rank_correction(pair, slopes, flags))(by_ends)
            return terms, sample.mean(score), sample.mean(slopes[:, :q])

        terms, slope, curvature = _each_pair(one, (own, iota(len(own)), problem.prepared))
        if not _by_margin(problem):
            return terms.sum(0), curvature.sum(0)

        def total(theta: Array) -> Array:
            gap = _own(problem, theta) - own
            return jnp.sum(gap * (slope + einsum("kab,kb->ka", curvature, gap) / 2))

        chain = jax.jacfwd(lambda theta: _own(problem, theta))(point.theta)
        return einsum("kqp,kqn->pn", chain, terms), jax.hessian(total)(point.theta)

    def log_likelihood(self, problem: Problem, point: Point) -> Array:
        if point.loss is not None:
            return problem.sample.total * point.loss / _loss(jnp.ones(1), problem.sample.dim)
        means = _pair_means(self.prepare(problem), _own(problem, point.theta))
        return problem.sample.total * means.sum()

    def log_densities(self, copula: Copula, sample: Sample) -> tuple[Array, Array]:
        problem = self.prepare(Problem(Model.of(copula), sample))
        own = _own(problem, jnp.zeros(0))

        def one(item: tuple[Array, Array, _Cells]) -> tuple[Array, Array]:
            own, k, cells = item

            def rows(shift: Array) -> tuple[Array, ...]:
                return (_pair_rows(problem, own, k, cells._replace(ends=cells.ends + shift)),) * 2

            return jax.jacfwd(rows, has_aux=True)(varying_like(jnp.zeros((2, 2)), cells.ends))

        slopes, values = _each_pair(one, (own, iota(len(own)), problem.prepared))
        return values.sum(0), jnp.moveaxis(slopes, 1, -1)

    def rank_correction(self, sample: Sample, slopes: Array) -> Array:
        items = jnp.asarray(np.transpose(pairs(sample.dim))), slopes
        return _each_pair(lambda a: _rank_correction(sample.columns(a[0]), a[1]), items).sum(0)
