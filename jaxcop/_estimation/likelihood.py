"""Maximum pseudo-likelihood (Genest, Ghoudi and Rivest 1995)."""

import dataclasses
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from .._numerics.arrays import total
from .._numerics.loops import varying_like
from .problem import Estimator, Point, Problem
from .sandwich import expand


def parabola(f: Callable[[Array], Array], x: Array) -> Array:
    """f(x), right in its first two derivatives alone, where f(x)[i] depends only on x[:, i].

    A solver's derivatives then cost q² passes through f, however many unknowns lie behind x (q, m).
    """
    at = lax.stop_gradient(x)

    def first_order(shift: Array) -> tuple[Array, tuple[Array, Array]]:
        slope, value = jax.jacfwd(lambda e: (f(at + e[:, None]),) * 2, has_aux=True)(shift)
        return slope, (value, slope)

    zero, gap = varying_like(jnp.zeros(len(x)), x), x - at
    bend, (value, slope) = jax.jacfwd(first_order, has_aux=True)(zero)
    return value + total(gap * (slope.T + total(bend.T * gap[:, None]) / 2))


def _loss(problem: Problem, theta: Array) -> Array:
    return -problem.mean(problem.logpdfs(problem.u, problem.predictors(theta)))


def _quick_loss(problem: Problem, theta: Array) -> Array:
    return -problem.mean(
        parabola(lambda x: problem.logpdfs(problem.u, x), problem.predictors(theta))
    )


class PseudoLikelihood(Estimator):
    name = "pseudo-likelihood"

    def solve(
        self, problem: Problem, start: Array | None = None, moving: slice = slice(None)
    ) -> Point:
        ranked = dataclasses.replace(problem, given=problem.u)  # once, and not in every step
        return ranked.minimize(_loss, start, moving, problem.design and _quick_loss)

    def expand(
        self, problem: Problem, point: Point, which: slice = slice(None)
    ) -> tuple[Array, Array]:
        def scores(u: Array, theta: Array, e: Array) -> Array:
            return jax.jvp(lambda t: problem.logpdfs(u, problem.predictors(t)), (theta,), (e,))[1]

        return expand(scores, problem.u, point.theta, problem.sample, problem.given is None, which)

    def log_likelihood(self, problem: Problem, point: Point) -> Array:
        if point.loss is None:
            return super().log_likelihood(problem, point)
        return -problem.sample.total * point.loss
