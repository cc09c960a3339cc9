"""Maximum pseudo-likelihood (Genest, Ghoudi and Rivest 1995)."""

import jax
from jax import Array

from .._models.base import Copula
from .._ranks.sample import Sample
from .problem import Estimator, Point, Problem
from .sandwich import expand


def _loss(copula: Copula, given: tuple[Array, Sample]) -> Array:
    u, sample = given
    return -sample.mean(copula._at("logpdf", u))


class PseudoLikelihood(Estimator):
    name = "pseudo-likelihood"

    def solve(
        self, problem: Problem, start: Array | None = None, moving: slice = slice(None)
    ) -> Point:
        return problem.minimize(_loss, (problem.u, problem.sample), start, moving)

    def expand(self, problem: Problem, point: Point) -> tuple[Array, Array]:
        def scores(u: Array, theta: Array, e: Array) -> Array:
            return jax.jvp(
                lambda theta: problem.model.copula(theta)._at("logpdf", u), (theta,), (e,)
            )[1]

        return expand(scores, problem.u, point.theta, problem.sample, ranked=problem.given is None)
