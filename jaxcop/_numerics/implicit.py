"""The derivative of a solution, from its equation rather than from the solver's steps."""

from collections.abc import Callable
from typing import Any

import jax
from jax import Array, lax

from .stable import Function


def solve_implicitly(
    f: Function,
    start: Array,
    solve: Callable[[Function], tuple[Array, Any]],
    tangent: Callable[[Function, Array, Array, Any], Array],
    equation: Callable[[Function], Function] = lambda f: f,
) -> tuple[Array, Any]:
    """x and extras from `solve(f)`, with x differentiable in whatever `f` closes over.

    `equation(f)` vanishes at x. If it moves by `shift`, x moves by `tangent(equation, x,
    shift, extras)`. Unlike `lax.custom_root`, this traces none of that until a derivative
    is asked for, which saves seconds on a first call.
    """
    closed, constants = jax.closure_convert(f, start)

    def given(constants: Any) -> Function:
        return lambda x: closed(x, *constants)

    @jax.custom_jvp
    def root(x: Array, extras: Any, constants: Any) -> Array:
        return x

    @root.defjvp
    def root_jvp(at: tuple[Any, ...], by: tuple[Any, ...]) -> tuple[Array, Array]:
        x, (_, extras, constants) = root(*at), at
        shift = jax.jvp(lambda c: equation(given(c))(x), (constants,), (by[2],))[1]
        return x, tangent(equation(given(constants)), x, shift, extras)

    x, extras = solve(given(lax.stop_gradient(constants)))
    return root(x, extras, constants), extras
