"""The implicit bootstrap (Orso et al. 2024), which inverts a simulation (Dufour 2006).

The law of the ranks depends on θ alone. So for each set of random numbers there is a θ_b whose
simulated ranks give the estimating equations, at the estimate, the value that the data give them.
The percentiles of the θ_b are a confidence interval, and nothing is refitted.
"""

from collections.abc import Sequence
from typing import Any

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
from .._runtime.programs import program
from .._runtime.trees import pytree, tracing
from .problem import Estimator, Problem

_MOST_PASSES = 10  # through the replicates: one for the Jacobian, and the rest Newton steps
_SETTLED = 0.1  # standard errors in a last step, whose own error is far less
_LONGEST = 4  # standard errors in a first step, since a score can have heavy tails


class Scale:
    """Where an estimate is nearest to normal: the solver's chart, such as 1/df, if there is one;
    else Fisher's z between two excluded ends, and log(1 + θ − low) on a half-line."""

    def __init__(self, ranges: Sequence[Range]) -> None:
        self.box, plain = Box(ranges), np.array([r.chart == "linear" for r in ranges], bool)
        linked = np.reshape([r.linked for r in ranges], (-1, 2))
        low, high = np.where(plain[:, None], linked, [-np.inf, np.inf]).T
        excluded, half_line = np.array([r.ends == "()" for r in ranges], bool), np.isinf(high)
        self.shifted = Bounds(real(low - half_line), real(high), half_line | excluded).moved
        ends = np.reshape([r[:2] for r in ranges], (-1, 2)).T
        searched = ~plain | np.array([r.search is not None for r in ranges], bool)
        self.ends = real(np.where(searched, [self.box.low, self.box.high], ends))

    def moved(self, params: Array, steps: Array) -> Array:
        """params + steps to first order, (..., p), inside the ranges."""
        start, slopes = jax.jvp(self.box.enter, (params,), (jnp.ones_like(params),))
        moved = self.box.leave(jnp.clip(self.shifted(start, slopes * steps), *self.ends))
        return jnp.where(steps == 0, params, moved)


@pytree
class _Search:
    """In the solver's coordinates. The last of the B + 1 rows stands for the data."""

    origin: Array  # (p,) the estimate
    unit: Array  # (p,) about its standard error
    passes: Array
    trial: Array  # (B + 1, p)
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


def _moved(problem: Problem, start: Array, step: Array) -> Array:
    scale = Scale(problem.ranges)
    return jnp.clip(scale.shifted(start, step), real(scale.box.low), real(scale.box.high))


@program(static="count")
def _begin(problem: Problem, covariance: Array, count: int) -> tuple[_Search, Array]:
    """The first trials, which only give the Jacobian; and the anchor."""
    model, box = problem.model, Box(problem.ranges)
    theta, covariance = model.params()[np.array(model.free)], covariance[np.ix_(*[model.free] * 2)]
    if model.boxed:
        slopes = jax.jacfwd(model.to_box)(theta)
        covariance = matmul(matmul(slopes, jnp.nan_to_num(covariance)), slopes.T) + 0 * covariance
    origin, error = jax.jvp(box.enter, (model.to_box(theta),), (jnp.sqrt(jnp.diag(covariance)),))
    unit = jnp.where(error > 0, jnp.minimum(error, 1 + abs(origin)), problem.sample.total**-0.5)
    if model.boxed:  # on such an edge the scores have heavy tails, and would swamp the others
        margin = jnp.minimum(2 * unit, real(box.high - box.low) / 4)
        inside = jnp.clip(origin, real(box.low) + margin, real(box.high) - margin)
        anchor = problem.leave(box, inside)
    else:
        anchor = _anchor(problem, theta)
    first = _moved(problem, origin, unit * _shifts(covariance, count + 1))
    blank = jnp.zeros_like(first), jnp.ones_like(first), jnp.zeros_like(covariance)
    return _Search(origin, unit, jnp.int32(0), first, first, *blank), anchor


@program(static="estimator")
def _equations(
    key: Array, problem: Problem, anchor: Array, trials: Array, estimator: Estimator
) -> Array:
    """(B + 1, p) at the anchor, for ranks drawn from each trial. This is all the work."""
    model, sample, box = problem.model, problem.sample, Box(problem.ranges)

    def one(item: tuple[Array, Array]) -> Array:
        copula, observed = model.copula(problem.leave(box, item[1])), item[0] == len(trials) - 1
        drawn = simulate(copula, samplers.fold_in(key, item[0]), sample).ordinal
        ranks = sample.reordered(jnp.where(observed, sample.ordinal, drawn))
        values = estimator.equations(Problem(model, ranks), anchor)
        return jnp.where(copula._valid() | observed, values, jnp.nan)

    return tiled(one, (iota(len(trials)), trials), max(tuning().batch // sample.ordinal.size, 1))


@program
def _advance(problem: Problem, s: _Search, values: Array) -> tuple[_Search, Array]:
    """The next trials, and whether they are still on the move."""
    k, gap = s.passes, values[-1] - values
    inverse = jnp.where(k == 1, _inverse_slope((s.trial - s.last) / s.unit, s.gap - gap), s.inverse)
    before, step = matmul(s.gap, inverse), matmul(gap, inverse)
    secant = jnp.clip(1 / jnp.maximum(1 - step / before, 0), 0.25, 2)
    gain = s.gain * jnp.where((k > 1) & (secant > 0), secant, 1)
    step *= gain / jnp.maximum(abs(step).max(1, keepdims=True) / _LONGEST, 1)
    ahead = jnp.where(k == 0, s.origin, _moved(problem, s.trial, s.unit * step)), s.trial, gap, gain
    back = (s.trial + s.last) / 2, s.last, s.gap, s.gain / 2
    usable = jnp.isfinite(gap).all(1, keepdims=True) | (k < 2)
    trial, last, gap, gain = (jnp.where(usable, *ways) for ways in zip(ahead, back, strict=True))
    moves = jnp.mean(((trial - last) / s.unit) ** 4, 0) ** 0.25  # the tails matter most
    unfinished = (k < 2) | ((k + 1 < _MOST_PASSES) & (moves.max() > _SETTLED))
    return _Search(s.origin, s.unit, k + 1, trial, last, gap, gain, inverse), unfinished


@program
def _params(problem: Problem, trials: Array) -> Array:
    # A parameter with no effect on the fitted copula could be anywhere.
    model, box = problem.model, Box(problem.ranges)
    idle = model.template._idle()[np.array(model.free)]
    trials = jnp.where(idle, real([box.low, box.high])[iota(len(trials)) % 2], trials)
    return jax.vmap(lambda t: model.params(problem.leave(box, t)))(trials[:-1])


def implicit_bootstrap(
    key: Array, problem: Problem, covariance: Array, estimator: Estimator, count: int
) -> Array:
    """The θ_b among all the parameters, (count, all), for a template that is the fitted copula.

    Their covariance, which may hold NaN, only tells the search how far to look. In a plain call
    Python runs the loop, so that XLA spends its effort on `_equations` alone.
    """
    search, anchor = _begin(problem, covariance, count)

    def step(state: tuple[_Search, Array]) -> tuple[_Search, Array]:
        values = _equations(key, problem, anchor, state[0].trial, estimator)
        return _advance(problem, state[0], values)

    state: tuple[_Search, Any] = search, np.True_
    if tracing():
        state = loops.while_loop(lambda state: state[1], step, state)
    else:
        while jax.device_get(state[1]):
            state = step(state)
    return _params(problem, state[0].trial)
