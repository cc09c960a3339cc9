"""Inversion of Kendall's τ or Spearman's ρ."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._measures.concordance import kendall, spearman
from .._measures.influence import Linear, over_pairs
from .._models.base import Copula
from .._models.generic import pair_matrix
from .._numerics.arrays import matmul, real
from .._numerics.budget import require_memory
from .likelihood import PseudoLikelihood
from .problem import Estimator, Point, Problem


@dataclasses.dataclass(frozen=True)
class Inversion(Estimator):
    """Match the pairs' measures. They say nothing of a t copula's df, so a free df then
    maximises the pseudo-likelihood at the matched correlations (Mashal and Zeevi 2002)."""

    measure: str

    @property
    def name(self) -> str:  # type: ignore[override]
        return f"inversion of {self.measure}"

    def _pairs(self, problem: Problem) -> Linear:
        n, d = problem.sample.size, problem.sample.dim
        require_memory(n * d * d, "The influences of all pairs", "Use fewer columns or rows.")
        return over_pairs(
            kendall if self.measure == "tau" else spearman, problem.sample, problem.soft
        )

    def _profiled(self, problem: Problem) -> bool:
        profiled = problem.model.profiled
        if profiled and self.measure == "rho":
            raise ValueError(
                "Spearman's rho depends on df too. Hold it with fixed={'df': 4}, or use 'tau'."
            )
        return profiled

    def _matched(self, problem: Problem, values: Array) -> Copula:
        model = problem.model
        copula, matrix = model.copula(), pair_matrix(values, problem.sample.dim)
        return copula._with_params(copula._invert(self.measure, matrix, model.free))

    def solve(self, problem: Problem, start: Array | None = None) -> Point:
        profiled = self._profiled(problem)
        copula, repaired = self._matched(problem, self._pairs(problem).value)._repaired()
        theta = copula._params()[np.array(problem.model.free)]
        low, high = real(np.transpose([r.box for r in problem.ranges]))
        slack = 1e-6 * abs(theta)
        point = Point(
            theta,
            problem.model.copula(theta)._valid(),
            (theta <= low + slack) | (theta >= high - slack),
            repaired,
        )
        if not profiled:
            return point
        last = PseudoLikelihood().solve(problem, theta, slice(-1, None))
        return Point(last.theta, point.converged & last.converged, point.held | last.held, repaired)

    def expand(self, problem: Problem, point: Point) -> tuple[Array, Array]:
        pairs, free = self._pairs(problem), np.array(problem.model.free)
        slopes = jax.jacfwd(lambda values: self._matched(problem, values)._params()[free])(
            pairs.value
        )
        terms, jacobian = matmul(slopes, pairs.influence), -jnp.eye(len(free))
        if not self._profiled(problem):
            return terms, jacobian
        scores, curvature = PseudoLikelihood().expand(problem, point)
        return terms.at[-1].set(scores[-1]), jacobian.at[-1].set(curvature[-1])
