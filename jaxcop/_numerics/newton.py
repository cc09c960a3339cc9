"""Newton's method in a box, for a minimum or a root, differentiated implicitly."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from .._runtime import loops
from .._runtime.programs import own_settings
from .._runtime.trees import PyTree
from .arrays import eps, matmul, real, tiny
from .linalg import eigenpairs, pseudo_inverse, solve_linear
from .stable import Function

_MAX_STEPS = 100
_IMPROPER = 100.0  # more than any two minima differ by
_SHORT = 1e-2  # the squared size of a step along which the curvature changes little
_MOST_INWARD = 0.75  # the share of a large coordinate that one step may take off
_STRICTER = 16  # so a search by secants ends on a step a quarter as long

Objective = Callable[[Array, PyTree], Array]


class Solution(NamedTuple):
    x: Array  # (p,)
    converged: Array
    held: Array  # (p,) whether the box holds the coordinate back
    value: PyTree = None  # the objective there


class Peaks(NamedTuple):
    """How to choose among the minima that several starts lead to."""

    proper: Function  # whether a point is one to prefer
    canonical: Function  # the representative of the points that mean the same


class Proposal(NamedTuple):
    """What one evaluation tells the solver."""

    merit: Array  # must not rise
    step: Array
    size: Array  # of the step, squared, on a scale where 1 is large
    memory: PyTree = None  # for the evaluations that follow, if this one is accepted


class _Secant(NamedTuple):
    """The last point, and what the steps so far add to a rough curvature."""

    x: Array
    gradient: Array
    correction: Array

    def updated(self, x: Array, gradient: Array, rough: Array) -> "_Secant":
        """The structured update of Dennis, Gay and Welsch (1981), with their sizing."""
        s, y = x - self.x, gradient - self.gradient
        expected, had = matmul(rough, s), matmul(self.correction, s)
        sizing = jnp.fmin(abs(jnp.sum(s * (y - expected)) / jnp.sum(s * had)), 1)
        lacking, v = y - expected - sizing * had, jnp.where(jnp.sum(s * y) > 0, y, expected)
        v /= jnp.sum(s * v)
        half = jnp.outer(lacking - jnp.sum(lacking * s) * v / 2, v)
        correction = sizing * self.correction + half + half.T
        # A long step says little of the curvature at its end, and least of that across it.
        local = jnp.isfinite(correction).all() & (len(x) == 1 or abs(jnp.sum(s * y)) <= _SHORT)
        return _Secant(x, gradient, jnp.where(local, correction, 0))


def identity_where(held: Array, matrix: Array) -> Array:
    """Cut the held coordinates out of a square matrix."""
    return jnp.where(held[:, None] | held, jnp.eye(len(held)), matrix)


def _descent(hessian: Array, gradient: Array, bound: Array) -> Array:
    """Newton's step, turned downhill where the curvature is negative.

    `bound` is −1 or 1 for a coordinate at the low or the high end of the box, and otherwise 0.
    """
    if len(gradient) == 1:
        return -gradient / jnp.maximum(abs(hessian[0]), tiny())
    scale = lax.rsqrt(jnp.maximum(abs(jnp.diag(hessian)), eps() ** 2))
    values, vectors = eigenpairs(hessian * scale[:, None] * scale)

    def solve(right: Array) -> Array:
        along = matmul(right * scale, vectors) / jnp.maximum(abs(values), 100 * eps())
        return scale * matmul(vectors, along)

    # The step may cross a bound that the gradient leads away from. Then that bound is active too.
    step = -solve(gradient)
    outward = step * bound / scale
    blocked = (outward > 0) & (outward == outward.max())
    column = solve(real(blocked))
    multiplier = jnp.sum(jnp.where(blocked, step / column, 0))
    return jnp.where(blocked, 0, step - multiplier * column)


def iterate(
    evaluate: Callable[[Array, PyTree], Proposal],
    start: Array,
    fallback: Array,
    low: Array,
    high: Array,
    memory: PyTree = None,
) -> tuple[Array, Array, Array]:
    """Take steps from `start`, halving those that fail. A bad start retreats to `fallback`.

    A step is halved before it is cut to the box, since a cut one may lead uphill.
    """

    def advance(state: PyTree) -> PyTree:
        trial, best, last, merit, _, count, memory = state
        model = evaluate(trial, memory)
        rounding = 256 * eps() * (1 + abs(merit))
        usable = jnp.isfinite(model.merit) & jnp.isfinite(model.step).all()
        accept = usable & (model.merit <= merit + rounding)
        radius = 4 * (1 + abs(trial))
        step = model.step / jnp.maximum(jnp.max(abs(model.step) / radius), 1)
        best, step = jnp.where(accept, trial, best), jnp.where(accept, step, last / 2)
        done, merit = accept & (model.size <= 4 * eps()), jnp.where(accept, model.merit, merit)
        memory = jax.tree.map(functools.partial(jnp.where, accept), model.memory, memory)
        return jnp.clip(best + step, low, high), best, step, merit, done, count + 1, memory

    start = jnp.clip(start, low, high)
    state = (start, fallback, start - fallback, real(jnp.inf), jnp.bool_(False), jnp.int32(0))
    trial, best, _, merit, done, *_ = loops.while_loop(
        lambda s: ~s[4] & (s[5] < _MAX_STEPS), advance, (*state, memory)
    )
    return jnp.where(done, trial, best), done, merit


def _towards_minimum(
    objective: Function, low: Array, high: Array, x: Array, last: _Secant | None
) -> Proposal:
    def first_order(x: Array) -> tuple[Array, tuple[Array, Array]]:
        if len(x) <= 2:  # forward mode stores less
            gradient, value = jax.jacfwd(lambda x: (objective(x),) * 2, has_aux=True)(x)
        else:
            value, gradient = jax.value_and_grad(objective)(x)
        return gradient, (value, gradient)

    hessian, (value, gradient) = jax.jacfwd(first_order, has_aux=True)(x)
    secant = last and last.updated(x, gradient, hessian)
    hessian = hessian + secant.correction if secant else hessian
    held = ((x <= low) & (gradient > 0)) | ((x >= high) & (gradient < 0))
    free = jnp.where(held, 0, gradient)
    hessian, bound = identity_where(held, hessian), real(x >= high) - real(x <= low)
    step = _descent(hessian, free, bound)
    size = -jnp.sum(step * free)
    # On a wall so steep that the step off it is lost to rounding, the search would stay for good.
    lost = (x + step == x).all() & (bound * free > 0).any() & (size > 4 * eps())
    # From too strong a start, a step can leap the minimum and land where the objective is flat.
    inward = jnp.where(abs(x) > 1, -step / x, 0).max() / _MOST_INWARD
    step = jnp.where(lost | jnp.isinf(hessian).any(), jnp.nan, step / jnp.maximum(inward, 1))
    if last:  # a secant's step is less exact than Newton's, and only a short one can be trusted
        chord = abs(jnp.sum((x - last.x) * (gradient - last.gradient)))
        size = jnp.where(chord > _SHORT, chord, _STRICTER * size)
    return Proposal(value, step, size, secant)


def jvp_where_moving(f: Callable[[PyTree], PyTree], at: PyTree, by: PyTree) -> PyTree:
    """`jax.jvp` of a function of one pytree, some of whose tangents are symbolic zeros."""
    leaves, structure = jax.tree.flatten(at)
    moving = {k: t for k, t in enumerate(jax.tree.leaves(by)) if not isinstance(t, SymbolicZero)}

    def of(moved: dict[int, Array]) -> PyTree:
        return f(jax.tree.unflatten(structure, [moved.get(k, a) for k, a in enumerate(leaves)]))

    return jax.jvp(of, ({k: leaves[k] for k in moving},), (moving,))


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _optimum(objective: Objective, x: Array, value: Array, held: Array, given: PyTree) -> PyTree:
    """x and the minimum, with the derivatives in `given` that keep the objective's gradient at 0.

    Unlike `lax.custom_root`, this traces nothing until a derivative is asked for.
    """
    return x, value


@functools.partial(_optimum.defjvp, symbolic_zeros=True)
def _optimum_jvp(objective: Objective, at: PyTree, by: PyTree) -> PyTree:
    (x, value), (held, given) = _optimum(objective, *at), at[2:]
    gradient = jax.value_and_grad(objective)
    with own_settings():
        _, (rise, shift) = jvp_where_moving(functools.partial(gradient, x), given, by[3])
        hessian = identity_where(held, jax.jacfwd(gradient)(x, given)[1])
        return (x, value), (-solve_linear(hessian, jnp.where(held, 0, shift)), rise)


def _best_of(
    descend: Callable[[Array], tuple[Array, Array, Array]], starts: Array, peaks: Peaks
) -> tuple[Array, Array, Array]:
    """Descend from each start, and once more from the best end in its canonical form."""

    def attempt(best: PyTree, item: tuple[Array, Array]) -> PyTree:
        start, last = item
        x, converged, merit = descend(jnp.where(last, peaks.canonical(best[0]), start))
        rank = jnp.where(converged & peaks.proper(x), merit, merit + _IMPROPER)
        found, better = (x, converged, merit, rank), last | (rank < best[3])
        return jax.tree.map(functools.partial(jnp.where, better), found, best), None

    items = jnp.vstack([starts, starts[:1]]), np.arange(len(starts) + 1) == len(starts)
    worst = real(jnp.inf)
    return loops.scan(attempt, (starts[0], jnp.bool_(False), worst, worst), items)[0][:3]


def minimize(
    objective: Objective,
    given: PyTree,
    start: Array,
    fallback: Array,
    low: Array,
    high: Array,
    peaks: Peaks | None = None,
    quick: Objective | None = None,
    scoring: bool = False,
) -> Solution:
    """Minimise a smooth `objective(x, given)` whose changes of order 1 are large.

    Every traced value that it reads must come in the pytree `given`, not from a closure.
    With `peaks`, `start` has a row for each of several starts. The search follows `quick`, if
    given, which needs to be right only in its first two derivatives in x. With `scoring` the second
    may be rough, such as the scores' outer product, and secants correct it.
    """
    frozen, start = lax.stop_gradient((given, start))
    search = quick or objective
    evaluate = functools.partial(_towards_minimum, lambda x: search(x, frozen), low, high)
    unknown = jnp.full(len(low), jnp.nan)
    memory = _Secant(unknown, unknown, jnp.zeros((len(low),) * 2)) if scoring else None

    def descend(start: Array) -> tuple[Array, Array, Array]:
        return iterate(evaluate, start, fallback, low, high, memory)

    x, converged, value = _best_of(descend, start, peaks) if peaks else descend(start)
    held = (x <= low) | (x >= high)
    x, value = _optimum(objective, x, value, held, given)
    return Solution(x, converged, held, value)


def _towards_root(equation: Function, x: Array, _: None) -> Proposal:
    jacobian, value = jax.jacfwd(lambda x: (equation(x),) * 2, has_aux=True)(x)
    rows = jnp.maximum(abs(jacobian).max(1), tiny() ** 0.5)
    scaled, residual = jacobian / rows[:, None], value / rows
    step = -matmul(pseudo_inverse(scaled), residual)
    size = jnp.maximum(jnp.max(abs(step) / (1 + abs(x))), abs(residual).max() / (1 + abs(x).max()))
    return Proposal(jnp.log(jnp.sum(value**2) + tiny()), step, size**2)


def find_root(equation: Function, start: Array) -> Solution:
    """Solve p equations in p unknowns. Directions that change nothing stay where they start."""

    def solve(f: Function, origin: Array) -> tuple[Array, Array]:
        far = jnp.full(len(origin), jnp.inf)
        x, converged, _ = iterate(functools.partial(_towards_root, f), origin, origin, -far, far)
        return x, real(converged)

    def tangent(linear: Function, shift: Array) -> Array:
        return solve_linear(jax.vmap(linear, out_axes=1)(jnp.eye(len(shift))), shift)

    x, converged = lax.custom_root(jax.jit(equation), start, solve, tangent, has_aux=True)
    return Solution(x, converged > 0, jnp.zeros(len(x), bool))
