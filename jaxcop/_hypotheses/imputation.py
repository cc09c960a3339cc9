"""Ties broken as the hypothesis would have them.

Some hypotheses concern values of the copula inside the cells that ties leave. Spreading a cell's
rows evenly would speak against them. So the rows are drawn inside their cells from a *guide*: the
copula, among some that satisfy the hypothesis, that fits the cells best. An untied test follows.
"""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._copulas.clayton import Clayton
from .._copulas.frank import Frank
from .._copulas.gumbel import Gumbel
from .._copulas.joe import Joe
from .._copulas.tawn import Tawn
from .._numerics import samplers
from .._numerics.arrays import eps, index, iota, matmul, real, spaced, take
from .._ranks.counts import count_grid
from .._ranks.gate import Data
from .._ranks.ordering import order_ties
from .._ranks.pairs import pair_signs, rough_tau
from .._ranks.permutations import runs_of
from .._ranks.sample import Sample
from .._resampling.options import Plan
from .._results.status import Status, flags
from .._runtime import loops
from .._runtime.budget import fence
from .._runtime.programs import program
from .._runtime.trees import is_traced
from .calibration import Calibration

_NEEDS = 100.0  # effective rows, below which these tests' multipliers reject too seldom
_BLUR = 5.0  # of ties, at which the choice of a guide starts to show
_BLUR_LINKED = 3.0  # times 1 − |τ|, at which it shows that three columns are only linked in pairs
_CUTS = 12  # of each column, in the table that a guide is fitted to
_HALVINGS = 10  # of a cell's sides
_NARROWEST = 2.0**-9  # side of a cell whose mass survives rounding in 32 bits


@dataclasses.dataclass(frozen=True)
class Guides:
    """`cdf(shape, t, u)`, for so many shapes, a strength t in (−1, 1), and points (2, m).

    A hypothesis of symmetry has an `image`: the sample that it says is just like the given one.
    """

    cdf: Callable[[Array, Array, Array], Array]
    shapes: int
    image: Callable[[Sample], Sample] | None = None

    def masses(self, shape: Array, t: Array, x: Array, y: Array) -> Array:
        """Of the cells between the edges x (a, ...) and y (b, ...): (a − 1, b − 1, ...)."""
        u = jnp.stack(jnp.broadcast_arrays(x[:, None], y[None]))
        below = fence(lambda: self.cdf(shape, t, u.reshape(2, -1))).reshape(u.shape[1:])
        return jnp.maximum(jnp.diff(jnp.diff(below, axis=0), axis=1), 0) + 8 * eps()


def _archimedean(shape: Array, t: Array, u: Array) -> Array:
    odds = t / (1 - abs(t))
    thetas = {
        Frank: 8 * odds,
        Clayton: 2 * t / (1 - t),
        Gumbel: 1 + abs(odds),
        Joe: 1 + 2 * abs(odds),
    }
    return lax.switch(shape, [f._make(dim=2, theta=a)._cdfs for f, a in thetas.items()], u)


_SHARES = np.array([[1, 1], [1, 0.75], [0.75, 1], [1, 0.5], [0.5, 1], [0.75, 0.75]])


def _max_stable(shape: Array, t: Array, u: Array) -> Array:
    first, second = real(_SHARES)[shape]
    return Tawn._make(dim=2, theta=1 / (1 - abs(t)), psi1=first, psi2=second)._cdfs(u)


ARCHIMEDEAN, MAX_STABLE = Guides(_archimedean, 4), Guides(_max_stable, len(_SHARES))
EXCHANGEABLE = Guides(_archimedean, 4, program(lambda s: s.columns(np.roll(range(s.dim), 1))))
RADIAL = Guides(_archimedean, 1, program(Sample.reflected))


def _fitted(guides: Guides, pairs: list[Sample]) -> tuple[Array, Array]:
    """The likeliest shape and strength, for tables whose cuts split no run of ties."""
    tables = []
    for pair in pairs:
        cuts = pair.whole_runs(jnp.stack([spaced(iota(_CUTS + 1), pair.n, _CUTS)] * 2))
        counts = jnp.diff(jnp.diff(count_grid(pair, cuts), axis=0), axis=1)
        tables.append((real(counts), real(cuts) / pair.total))
    counts, cuts = (jnp.stack(parts, -1) for parts in zip(*tables, strict=True))

    def best(shape: Array) -> tuple[Array, Array]:
        def likelihood(z: Array) -> Array:
            return jnp.sum(counts * jnp.log(guides.masses(shape, jnp.tanh(z), *cuts)))

        def closer(middle: Array, step: Array) -> tuple[Array, Array]:
            tried = jnp.clip(middle + step * real(np.arange(-3, 4)), -3, 3)
            found = jax.vmap(likelihood)(tried)
            return tried[jnp.argmax(found)], found.max()

        # Starting off centre keeps a guide that ignores the sign from meeting each value twice.
        z, found = loops.scan(closer, real(0.3), real(3.0 ** -np.arange(5)))
        return jnp.tanh(z), found[-1]

    strengths, found = lax.map(best, iota(guides.shapes))
    return index(jnp.argmax(found)), strengths[jnp.argmax(found)]


@program(static="guides")
def _drawn(key: Array, use: Array, sample: Sample, guides: Guides, links: Any) -> Sample:
    """Halve each row's cell again and again, keeping a half by its mass.

    The links form a tree, whose even and odd generations take turns. A column multiplies the odds
    that its links give. With two columns this is an exact draw from the guide.
    """
    if sample.runs is None:
        return sample
    key = samplers.fold_in(key, ~use)  # a number that no replicate has
    start, width = real(sample.low) / sample.total, real(sample.high - sample.low) / sample.total
    pairs, columns = links[0], iota(sample.dim)
    if dealt := guides is EXCHANGEABLE and sample.dim > 2:  # a tree would single out its links
        lots = samplers.by_row(samplers.bits, samplers.fold_in(key, 2 * _HALVINGS + 1), start.shape)
        order = jnp.argsort(lots, 0)
        start, width = (jnp.take_along_axis(side, order, 0) for side in (start, width))
    odd = loops.fori_loop(
        1, sample.dim, lambda j, odd: odd.at[j].set(~odd[pairs[j - 1, 0]]), columns < 0
    )

    def halve(part: Array, step: Array) -> tuple[Array, None]:
        """`part` is how far along each side the cell now starts."""
        done = (step + 1 - index(odd)) // 2
        share = jnp.exp2(-real(done))[:, None]
        wide = jnp.maximum(width * share, _NARROWEST)
        low = jnp.clip(start + width * part - (wide - width * share) / 2, 0, 1 - wide)
        edges = (low[:, None] + wide[:, None] * real([[0], [0.5], [1]])).clip(max=1)

        def log_odds(link: Any) -> Array:
            quarters = guides.masses(*link[1:], *edges[link[0]])
            return jnp.diff(jnp.log(jnp.stack([quarters.sum(1), quarters.sum(0)])), axis=1)[:, 0]

        each = lax.map(log_odds, links).reshape(-1, sample.size)
        upper = jax.nn.sigmoid(matmul(real(columns[:, None] == pairs.ravel()), each))
        up = samplers.by_row(samplers.uniform, samplers.fold_in(key, step + 1), part.shape) < upper
        return part + real(up & (index(odd) == step % 2)[:, None]) * share / 2, None

    part = jnp.round(loops.scan(halve, 0 * start, iota(2 * _HALVINGS))[0] * 2**_HALVINGS)
    part = jnp.take_along_axis(part, jnp.argsort(order, 0), 0) if dealt else part
    noise = samplers.by_row(samplers.bits, samplers.fold_in(key, 0), part.shape) >> _HALVINGS
    ordinal = order_ties(sample, part.astype(jnp.uint32) << (32 - _HALVINGS) | noise)
    places = jnp.broadcast_to(iota(sample.size), ordinal.shape)
    return dataclasses.replace(sample, ordinal=ordinal, runs=(places, places + 1))


@program
def _tied_like(sample: Sample, other: Sample) -> Sample:
    """An untied sample, with ties over the shares of its columns where `other` has them."""
    if other.runs is None:
        return sample
    places = iota(sample.size)
    there = index((real(places) + 0.5) * other.total / sample.total).clip(max=other.n - 1)
    start, stop = (take(side.T, there).T for side in other.runs)
    changes = (jnp.diff(start) > 0) | (stop - start == 1)[:, 1:] | ~sample.live[1:]
    return dataclasses.replace(sample, runs=jax.vmap(runs_of)(changes))


@program(static="guides")
def _guide(samples: tuple[Sample, ...], guides: Guides) -> Any:
    """For each column but the first: the earlier one most like it, and the two columns' guide."""
    d = samples[0].dim
    pairs = iota(2)[None]
    if d > 2:
        alike = sum(abs(rough_tau(pair_signs(sample))) for sample in samples)
        partners = jnp.argmax(jnp.where(np.tri(d, k=-1, dtype=bool), alike, -1), 1)
        pairs = jnp.stack([index(partners), iota(d)], 1)[1:]
    return pairs, *lax.map(lambda pair: _fitted(guides, [s.columns(pair) for s in samples]), pairs)


def imputed(key: Array, guides: Guides, *given: Sample) -> list[Sample]:
    """One or two samples without their ties. They share a guide."""
    links = _guide(given, guides)
    found = [_drawn(key, np.uint32(1 + k), s, guides, links) for k, s in enumerate(given)]
    others = [guides.image(given[0])] if guides.image else given[::-1] if len(given) == 2 else []
    # Each also loses what the other's ties hide, so that the guide errs alike in both.
    for k, other in enumerate(others):
        found[k] = _drawn(key, np.uint32(3 + k), _tied_like(found[k], other), guides, links)
    return found


@program(static="guides")
def _guessed(samples: list[Sample], guides: Guides) -> Status:
    """Whether ties hide so much that the verdict rests on the guide."""
    most, d = real(_BLUR), samples[0].dim
    if d > 2 and guides is MAX_STABLE:  # the other hypotheses compare two sides with that error
        slack = 1 - abs(rough_tau(pair_signs(samples[0])))
        most = _BLUR_LINKED * slack[np.triu_indices(d, 1)].mean()
    if guides is RADIAL:  # a run over half of the rows leaves no rank to compare with its mirror
        most *= real(2 * (samples[0].high - samples[0].low).max() <= samples[0].n)
    return flags(heavy_ties=jnp.array([sample.blur for sample in samples]).min() > most)


def settled(
    plan: Plan, method: str, simulated: str, guides: Guides, *tables: Data, needs: float = _NEEDS,
    blocks: bool = False,
) -> tuple[Calibration, Status, list[Data]]:  # fmt: skip
    """A calibration, its status, and the tables to test. A linear method, if named, keeps ties."""
    given = [data.sample for data in tables]
    unseen = method == simulated and is_traced([sample.runs for sample in given])
    tied = unseen or (method in ("auto", simulated) and any(data.has_ties for data in tables))
    samples = imputed(plan.key, guides, *given) if tied else given
    found = [data._replace(sample=sample) for data, sample in zip(tables, samples, strict=True)]
    calibration = Calibration.settled(plan, method, simulated, *found, needs=needs, blocks=blocks)
    status = calibration.status(*samples)
    if tied:  # only the ranks as they were given show rows that are merely sorted by a column
        serial = calibration.status(*given)._without("ties", "few rows")
        status = status._without("serial dependence") | serial | _guessed(given, guides)
    return calibration, status, found
