"""The derivative of a solution, from its equation rather than from the solver's steps."""

import functools
from collections.abc import Callable
from typing import Any

import jax
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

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
    # `jax.closure_convert` would leave traced integers inside, where they outlive their trace.
    traced = jax.make_jaxpr(f)(start)
    graph, constants = traced.jaxpr, list(traced.consts)

    def given(constants: Any) -> Function:
        return lambda x: jax.core.eval_jaxpr(graph, constants, x)[0]

    @jax.custom_jvp
    def root(x: Array, extras: Any, constants: Any) -> Array:
        return x

    @functools.partial(root.defjvp, symbolic_zeros=True)
    def root_jvp(at: tuple[Any, ...], by: tuple[Any, ...]) -> tuple[Array, Array]:
        x, (_, extras, constants) = root(*at), at
        moving = {k: t for k, t in enumerate(by[2]) if not isinstance(t, SymbolicZero)}

        def residual(moved: dict[int, Array]) -> Array:
            return equation(given([moved.get(k, c) for k, c in enumerate(constants)]))(x)

        shift = jax.jvp(residual, ({k: constants[k] for k in moving},), (moving,))[1]
        return x, tangent(equation(given(constants)), x, shift, extras)

    x, extras = solve(given(lax.stop_gradient(constants)))
    return root(x, extras, constants), extras
