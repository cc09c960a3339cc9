"""A family's own way to its pseudo-likelihood fit, with the plain way's derivatives."""

import functools
from collections.abc import Callable
from typing import TypeVar

import jax
from jax import Array
from jax.custom_derivatives import SymbolicZero

from .._models.likelihood import OwnLikelihood
from .._runtime.programs import own_settings
from .._runtime.trees import PyTree
from .problem import Point, Problem

T = TypeVar("T")


def _own_likelihood(problem: Problem) -> OwnLikelihood | None:
    if problem.design is not None:
        return None
    return problem.model.copula()._own_likelihood(problem.model.free)


def _preferring(
    fast: Callable[..., T], plain: Callable[..., T], problem: Problem, other: PyTree
) -> T:
    """`fast(the family's likelihood, problem, other)` if there is one, or `plain(problem, other)`.

    `plain` is traced only then, or once a derivative is asked for.
    """
    if _own_likelihood(problem) is None:
        return plain(problem, other)
    either = jax.custom_jvp(lambda problem, other: fast(_own_likelihood(problem), problem, other))

    @functools.partial(either.defjvp, symbolic_zeros=True)
    def _(at: PyTree, by: PyTree) -> PyTree:
        leaves, structure = jax.tree.flatten(at)
        moving = {k: t for k, t in enumerate(jax.tree.leaves(by)) if type(t) is not SymbolicZero}

        def of(moved: dict[int, Array]) -> T:
            return plain(*structure.unflatten([moved.get(k, a) for k, a in enumerate(leaves)]))

        with own_settings():
            return jax.jvp(of, ({k: leaves[k] for k in moving},), (moving,))

    return either(problem, other)


def own_maximum(plain: Callable[..., Point], problem: Problem, start: Array | None) -> Point:
    """What `plain(problem, start=start)` gives."""

    def fast(own: OwnLikelihood, problem: Problem, start: Array | None) -> tuple[Array, ...]:
        return tuple(own.maximum(problem.u, problem.sample, start))

    def slow(problem: Problem, start: Array | None) -> tuple[Array | None, ...]:
        point = plain(problem, start=start)
        return point.theta, point.converged, point.held, point.loss

    theta, converged, held, loss = _preferring(fast, slow, problem, start)
    return Point(theta, converged, held, loss=loss)


def own_influence(
    plain: Callable[..., tuple[Array, Array]], problem: Problem, point: Point
) -> tuple[Array, Array]:
    """What `plain(problem, point)` gives."""

    def fast(own: OwnLikelihood, problem: Problem, point: Point) -> tuple[Array, Array]:
        ranked = problem.given is None
        return own.influence(problem.u, problem.sample, point.theta, point.held, ranked)

    return _preferring(fast, plain, problem, point)
