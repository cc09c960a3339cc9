"""Newton's method in a box, for a minimum or a root, differentiated implicitly."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from .arrays import eps, matmul, real, tiny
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


def solve_linear(matrix: Array, right: Array) -> Array:
    """matrix⁻¹·right. One unknown is common, and needs no library call."""
    return right / matrix[0, 0] if len(matrix) == 1 else jnp.linalg.solve(matrix, right)


def _descent(hessian: Array, gradient: Array) -> Array:
    """Newton's step, turned downhill where the curvature is negative."""
    if len(gradient) == 1:
        return -gradient / jnp.maximum(abs(hessian[0]), tiny())
    scale = lax.rsqrt(jnp.maximum(abs(jnp.diag(hessian)), eps() ** 2))
    values, vectors = jnp.linalg.eigh(hessian * scale[:, None] * scale)
    along = matmul(gradient * scale, vectors) / jnp.maximum(abs(values), 100 * eps())
    return -scale * matmul(vectors, along)


def _iterate(
    evaluate: Callable[[Array], _Model], start: Array, refuge: Array, low: Array, high: Array
) -> tuple[Array, Array]:
    """Take steps from `start`, halving those that fail. A bad start retreats to `refuge`."""

    def advance(state: tuple[Array, ...]) -> tuple[Array, ...]:
        trial, best, merit, _, count = state
        model = evaluate(trial)
        noise = 256 * eps() * (1 + abs(merit))
        usable = jnp.isfinite(model.merit) & jnp.isfinite(model.step).all()
        accept = usable & (model.merit <= merit + noise)
        reach = 4 * (1 + abs(trial))
        step = model.step / jnp.maximum(jnp.max(abs(model.step) / reach), 1)
        return (
            jnp.where(accept, jnp.clip(trial + step, low, high), (trial + best) / 2),
            jnp.where(accept, trial, best),
            jnp.where(accept, model.merit, merit),
            accept & (model.size <= 4 * eps()),
            count + 1,
        )

    state = (jnp.clip(start, low, high), refuge, real(jnp.inf), jnp.bool_(False), jnp.int32(0))
    trial, best, _, done, _ = lax.while_loop(lambda s: ~s[3] & (s[4] < MAX_STEPS), advance, state)
    return jnp.where(done, trial, best), done


def _implicit(equation: Function, x: Array, held: Array) -> Array:
    """`x`, with the derivative that `equation(x) = 0` implies for the free coordinates."""

    def solve_tangent(linear: Function, y: Array) -> Array:
        return solve_linear(jax.jacfwd(linear)(jnp.zeros_like(y)), y)

    return lax.custom_root(
        lambda y: jnp.where(held, y - x, equation(y)), x, lambda _, x: x, solve_tangent
    )


def _frozen(f: Function, x: Array) -> Function:
    """`f`, with no derivative in what it closes over, so that autodiff skips the loop."""
    closed, constants = jax.closure_convert(f, x)
    return lambda x: closed(x, *lax.stop_gradient(constants))


def minimize(objective: Function, start: Array, refuge: Array, low: Array, high: Array) -> Solution:
    """Minimise a smooth objective whose changes of order 1 are large."""
    start, refuge = lax.stop_gradient((start, refuge))
    frozen = _frozen(objective, start)

    def first_order(x: Array) -> tuple[Array, tuple[Array, Array]]:
        if len(x) <= 2:  # forward mode fuses into one pass over the data
            gradient, value = jax.jacfwd(lambda x: (frozen(x),) * 2, has_aux=True)(x)
        else:
            value, gradient = jax.value_and_grad(frozen)(x)
        return gradient, (value, gradient)

    def evaluate(x: Array) -> _Model:
        hessian, (value, gradient) = jax.jacfwd(first_order, has_aux=True)(x)
        held = ((x <= low) & (gradient > 0)) | ((x >= high) & (gradient < 0))
        gradient = jnp.where(held, 0, gradient)
        step = _descent(identity_where(held, hessian), gradient)
        return _Model(value, step, -jnp.sum(step * gradient))

    x, converged = _iterate(evaluate, start, refuge, low, high)
    held = (x <= low) | (x >= high)
    return Solution(_implicit(jax.grad(objective), x, held), converged, held)


def find_root(equation: Function, start: Array) -> Solution:
    """Solve p equations in p unknowns. Directions that change nothing stay where they start."""
    start = lax.stop_gradient(start)
    frozen = _frozen(equation, start)

    def evaluate(x: Array) -> _Model:
        jacobian, value = jax.jacfwd(lambda x: (frozen(x),) * 2, has_aux=True)(x)
        rows = jnp.maximum(abs(jacobian).max(1), tiny() ** 0.5)
        scaled, residual = jacobian / rows[:, None], value / rows
        step = -matmul(jnp.linalg.pinv(scaled, rtol=16 * eps()), residual)
        size = jnp.maximum(
            jnp.max(abs(step) / (1 + abs(x))), abs(residual).max() / (1 + abs(x).max())
        )
        return _Model(jnp.log(jnp.sum(value**2) + tiny()), step, size**2)

    everywhere = jnp.full_like(start, jnp.inf)
    x, converged = _iterate(evaluate, start, start, -everywhere, everywhere)
    held = jnp.zeros(len(x), bool)
    return Solution(_implicit(equation, x, held), converged, held)
