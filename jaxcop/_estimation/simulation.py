"""The implicit bootstrap (Orso et al. 2024), which inverts a simulation (Dufour 2006).

The law of the ranks depends on θ alone. So for each set of random numbers there is a θ_b whose
simulated ranks give the estimating equations, at the estimate, the value that the data give them.
The percentiles of the θ_b are a confidence interval, and nothing is refitted.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._models.parameters import Box, Range
from .._numerics import samplers
from .._numerics.arrays import iota, matmul, real, tiled, tiny
from .._numerics.linalg import eigenpairs, pseudo_inverse
from .._resampling.draws import simulate
from .._results.interval import Bounds
from .._runtime import loops
from .._runtime.budget import tuning
from .problem import Estimator, Problem

_MOST_PASSES = 10  # through the replicates: one for the Jacobian, and the rest Newton steps
_SETTLED = 0.1  # standard errors in a last step, whose own error is far less
_LONGEST = 4  # standard errors in a first step, since a score can have heavy tails


class Scale:
    """Where an estimate is nearest to normal: the solver's chart, such as 1/df, if there is one;
    else Fisher's z between two excluded ends, and log(1 + θ − low) on a half-line."""

    def __init__(self, ranges: Sequence[Range]) -> None:
        self.box, plain = Box(ranges), np.array([r.chart == "linear" for r in ranges], bool)
        low, high = np.where(plain[:, None], [r.linked for r in ranges], [-np.inf, np.inf]).T
        excluded, half_line = np.array([r.ends == "()" for r in ranges], bool), np.isinf(high)
        self.shifted = Bounds(real(low - half_line), real(high), half_line | excluded).moved
        ends = np.transpose([r[:2] for r in ranges])
        searched = ~plain | np.array([r.search is not None for r in ranges], bool)
        self.ends = real(np.where(searched, [self.box.low, self.box.high], ends))

    def moved(self, params: Array, steps: Array) -> Array:
        """params + steps to first order, (..., p), inside the ranges."""
        start, slopes = jax.jvp(self.box.enter, (params,), (jnp.ones_like(params),))
        moved = self.box.leave(jnp.clip(self.shifted(start, slopes * steps), *self.ends))
        return jnp.where(steps == 0, params, moved)


class _Search(NamedTuple):
    passes: Array
    trial: Array  # (B + 1, p) in the solver's coordinates; the last row stands for the data
    last: Array  # the last trial that was a copula
    gap: Array  # the data's equations less the replicate's, there
    gain: Array  # what the secant makes of Newton's step
    inverse: Array  # (p, p) of the mean Jacobian


def _anchor(problem: Problem, theta: Array) -> Array:
    """Where to take the equations: at the estimate, unless some ranks lie outside its support."""
    if problem.model.template.singular:
        return theta
    ends = real([1, problem.sample.n]) / real(problem.sample.n + 1)
    corners = ends[np.resize([[0, 1, 0, 1], [0, 1, 1, 0]], (problem.sample.dim, 4))]
    inside = (problem.logpdfs(corners, theta) > -jnp.inf).all()
    return jnp.where(inside, theta, real([r.near_default(k) for k, r in enumerate(problem.ranges)]))


def _shifts(covariance: Array, count: int) -> Array:
    """(count, p) moves of a standard error, which are correlated as the estimates are."""
    errors, p = jnp.sqrt(jnp.diag(covariance)), len(covariance)
    signs = real(np.random.default_rng(0).choice([-1, 1], (count, p)))  # a fixed design
    if p == 1:
        return signs
    corr = jnp.nan_to_num(covariance / errors / errors[:, None])
    values, vectors = eigenpairs(jnp.where(np.eye(p, dtype=bool), 1, corr))
    return matmul(signs * jnp.sqrt(jnp.maximum(values, 0.01)), vectors.T)


def _inverse_slope(moves: Array, changes: Array) -> Array:
    """(p, p) from changes of the equations to moves, by least squares of these on those."""
    known = jnp.isfinite(changes).all(1, keepdims=True)
    moves, changes = jnp.where(known, moves, 0), jnp.where(known, changes, 0)
    sizes = jnp.maximum(abs(changes).max(0), tiny() ** 0.5)
    cross = matmul(moves.T, changes / sizes)
    inverse = pseudo_inverse(cross) if len(cross) > 1 else 1 / jnp.where(cross == 0, jnp.inf, cross)
    return matmul(inverse / sizes[:, None], matmul(moves.T, moves))


def implicit_bootstrap(
    key: Array, problem: Problem, covariance: Array, estimator: Estimator, count: int
) -> Array:
    """(count, p) the θ_b, for a problem whose template is the fitted copula.

    The estimate's covariance, which may hold NaN, only tells the search how far to look.
    """
    model, sample, scale = problem.model, problem.sample, Scale(problem.ranges)
    box, theta = scale.box, model.params()[np.array(model.free)]
    if model.boxed:
        slopes = jax.jacfwd(model.to_box)(theta)
        covariance = matmul(matmul(slopes, jnp.nan_to_num(covariance)), slopes.T) + 0 * covariance
    origin, error = jax.jvp(box.enter, (model.to_box(theta),), (jnp.sqrt(jnp.diag(covariance)),))
    unit = jnp.where(error > 0, jnp.minimum(error, 1 + abs(origin)), sample.total**-0.5)
    anchor, batch = _anchor(problem, theta), tuning().batch // sample.ordinal.size
    if model.boxed:  # on such an edge the scores have heavy tails, and would swamp the others
        margin = jnp.minimum(2 * unit, real(box.high - box.low) / 4)
        anchor = problem.leave(
            box, jnp.clip(origin, real(box.low) + margin, real(box.high) - margin)
        )

    def equations(item: tuple[Array, Array]) -> Array:
        b, copula = item[0], model.copula(problem.leave(box, item[1]))
        drawn = simulate(copula, samplers.fold_in(key, b), sample).ordinal
        ranks = sample.reordered(jnp.where(b == count, sample.ordinal, drawn))
        values = estimator.equations(Problem(model, ranks), anchor)
        return jnp.where(copula._valid() | (b == count), values, jnp.nan)

    def moved(start: Array, step: Array) -> Array:
        return jnp.clip(scale.shifted(start, unit * step), real(box.low), real(box.high))

    def unfinished(s: _Search) -> Array:
        steps = jnp.mean(((s.trial - s.last) / unit) ** 4, 0) ** 0.25  # the tails matter most
        return (s.passes < 3) | ((s.passes < _MOST_PASSES) & (steps.max() > _SETTLED))

    def advance(s: _Search) -> _Search:
        values = tiled(equations, (iota(count + 1), s.trial), max(batch, 1))
        k, gap = s.passes, values[-1] - values
        inverse = _inverse_slope((s.trial - s.last) / unit, s.gap - gap)
        inverse = jnp.where(k == 1, inverse, s.inverse)
        before, step = matmul(s.gap, inverse), matmul(gap, inverse)
        secant = jnp.clip(1 / jnp.maximum(1 - step / before, 0), 0.25, 2)
        gain = s.gain * jnp.where((k > 1) & (secant > 0), secant, 1)
        step *= gain / jnp.maximum(abs(step).max(1, keepdims=True) / _LONGEST, 1)
        ahead = jnp.where(k == 0, origin, moved(s.trial, step)), s.trial, gap, gain
        back = (s.trial + s.last) / 2, s.last, s.gap, s.gain / 2
        usable = jnp.isfinite(gap).all(1, keepdims=True) | (k < 2)
        taken = (jnp.where(usable, *ways) for ways in zip(ahead, back, strict=True))
        return _Search._make([k + 1, *taken, inverse])

    first = moved(origin, _shifts(covariance, count + 1))
    blank = jnp.zeros_like(first), jnp.ones_like(first), jnp.zeros_like(covariance)
    start = _Search(jnp.int32(0), first, first, *blank)
    found = loops.while_loop(unfinished, advance, start).trial[:-1]
    # A parameter with no effect on the fitted copula could be anywhere.
    idle = model.template._idle()[np.array(model.free)]
    found = jnp.where(idle, real([box.low, box.high])[iota(count) % 2], found)
    return jax.vmap(lambda t: problem.leave(box, t))(found)
