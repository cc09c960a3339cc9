"""Maximum pseudo-likelihood (Genest, Ghoudi and Rivest 1995)."""

import jax
from jax import Array

from .problem import Estimator, Point, Problem
from .sandwich import expand


class PseudoLikelihood(Estimator):
    name = "pseudo-likelihood"

    def solve(
        self, problem: Problem, start: Array | None = None, moving: slice = slice(None)
    ) -> Point:
        u = problem.u
        return problem.minimize(lambda copula: -copula._at("logpdf", u).mean(), start, moving)

    def expand(self, problem: Problem, point: Point) -> tuple[Array, Array]:
        def scores(u: Array, theta: Array, e: Array) -> Array:
            return jax.jvp(
                lambda theta: problem.model.copula(theta)._at("logpdf", u), (theta,), (e,)
            )[1]

        return expand(scores, problem.u, point.theta, problem.ranked)
