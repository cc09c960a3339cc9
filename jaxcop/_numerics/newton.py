"""Newton's method in a box, for a minimum or a root, differentiated implicitly."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from .arrays import eps, matmul, real, tiny
from .implicit import solve_implicitly
from .linalg import eigenpairs, pseudo_inverse, solve_linear
from .stable import Function

MAX_STEPS = 100


class Solution(NamedTuple):
    x: Array  # (p,)
    converged: Array
    held: Array  # (p,) whether the box holds the coordinate back


class _Model(NamedTuple):
    """What one evaluation tells the solver."""

    merit: Array  # must not rise
    step: Array
    size: Array  # of the step, squared, on a scale where 1 is large


def identity_where(held: Array, matrix: Array) -> Array:
    """Cut the held coordinates out of a square matrix."""
    return jnp.where(held[:, None] | held, jnp.eye(len(held)), matrix)


def _descent(hessian: Array, gradient: Array) -> Array:
    """Newton's step, turned downhill where the curvature is negative."""
    if len(gradient) == 1:
        return -gradient / jnp.maximum(abs(hessian[0]), tiny())
    scale = lax.rsqrt(jnp.maximum(abs(jnp.diag(hessian)), eps() ** 2))
    values, vectors = eigenpairs(hessian * scale[:, None] * scale)
    along = matmul(gradient * scale, vectors) / jnp.maximum(abs(values), 100 * eps())
    return -scale * matmul(vectors, along)


def _iterate(
    evaluate: Callable[[Array], _Model], start: Array, refuge: Array, low: Array, high: Array
) -> tuple[Array, Array]:
    """Take steps from `start`, halving those that fail. A bad start retreats to `refuge`.

    A step is halved before it is cut to the box, since a cut one may lead uphill.
    """

    def advance(state: Any) -> Any:
        trial, best, last, merit, _, count = state
        model = evaluate(trial)
        noise = 256 * eps() * (1 + abs(merit))
        usable = jnp.isfinite(model.merit) & jnp.isfinite(model.step).all()
        accept = usable & (model.merit <= merit + noise)
        reach = 4 * (1 + abs(trial))
        step = model.step / jnp.maximum(jnp.max(abs(model.step) / reach), 1)
        best, step = jnp.where(accept, trial, best), jnp.where(accept, step, last / 2)
        done, merit = accept & (model.size <= 4 * eps()), jnp.where(accept, model.merit, merit)
        return jnp.clip(best + step, low, high), best, step, merit, done, count + 1

    start = jnp.clip(start, low, high)
    state = (start, refuge, start - refuge, real(jnp.inf), jnp.bool_(False), jnp.int32(0))
    trial, best, *_, done, _ = lax.while_loop(lambda s: ~s[4] & (s[5] < MAX_STEPS), advance, state)
    return jnp.where(done, trial, best), done


def _tangent(equation: Function, x: Array, shift: Array, outcome: tuple[Array, Array]) -> Array:
    held = outcome[1]
    return -solve_linear(identity_where(held, jax.jacfwd(equation)(x)), jnp.where(held, 0, shift))


def _towards_minimum(objective: Function, low: Array, high: Array, x: Array) -> _Model:
    def first_order(x: Array) -> tuple[Array, tuple[Array, Array]]:
        if len(x) <= 2:  # forward mode stores less
            gradient, value = jax.jacfwd(lambda x: (objective(x),) * 2, has_aux=True)(x)
        else:
            value, gradient = jax.value_and_grad(objective)(x)
        return gradient, (value, gradient)

    hessian, (value, gradient) = jax.jacfwd(first_order, has_aux=True)(x)
    held = ((x <= low) & (gradient > 0)) | ((x >= high) & (gradient < 0))
    gradient = jnp.where(held, 0, gradient)
    step = _descent(identity_where(held, hessian), gradient)
    return _Model(value, step, -jnp.sum(step * gradient))


def minimize(objective: Function, start: Array, refuge: Array, low: Array, high: Array) -> Solution:
    """Minimise a smooth objective whose changes of order 1 are large."""

    def solve(f: Function) -> tuple[Array, tuple[Array, Array]]:
        evaluate = functools.partial(_towards_minimum, f, low, high)
        x, converged = _iterate(evaluate, lax.stop_gradient(start), refuge, low, high)
        return x, (converged, (x <= low) | (x >= high))

    x, outcome = solve_implicitly(objective, start, solve, _tangent, jax.grad)
    return Solution(x, *outcome)


def _towards_root(equation: Function, x: Array) -> _Model:
    jacobian, value = jax.jacfwd(lambda x: (equation(x),) * 2, has_aux=True)(x)
    rows = jnp.maximum(abs(jacobian).max(1), tiny() ** 0.5)
    scaled, residual = jacobian / rows[:, None], value / rows
    step = -matmul(pseudo_inverse(scaled), residual)
    size = jnp.maximum(jnp.max(abs(step) / (1 + abs(x))), abs(residual).max() / (1 + abs(x).max()))
    return _Model(jnp.log(jnp.sum(value**2) + tiny()), step, size**2)


def find_root(equation: Function, start: Array) -> Solution:
    """Solve p equations in p unknowns. Directions that change nothing stay where they start."""

    def solve(f: Function) -> tuple[Array, tuple[Array, Array]]:
        origin, far = lax.stop_gradient(start), jnp.full(len(start), jnp.inf)
        x, converged = _iterate(functools.partial(_towards_root, f), origin, origin, -far, far)
        return x, (converged, jnp.zeros(len(x), bool))

    x, outcome = solve_implicitly(equation, start, solve, _tangent)
    return Solution(x, *outcome)
