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
from .._runtime.budget import require_memory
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

    def _prepare(self, problem: Problem) -> Linear:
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
        problem, profiled = self.prepare(problem), self._profiled(problem)
        copula, repaired = self._matched(problem, problem.prepared.value)._repaired()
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
        converged, held = point.converged & last.converged, point.held | last.held
        return Point(last.theta, converged, held, repaired, last.loss)

    def equations(self, problem: Problem, theta: Array) -> Array:
        model, values = problem.model, self.prepare(problem).prepared.value
        count = len(theta) - self._profiled(problem)
        if len(values) == 1 or model.template.exchangeable:  # no edge cuts the measure off
            matched = values.mean()[None][:count]
        else:
            matched = self._matched(problem, values)._params()[np.array(model.free[:count], int)]
        if count == len(theta):
            return matched
        return jnp.append(matched, PseudoLikelihood().equations(problem, theta)[-1])

    def log_likelihood(self, problem: Problem, point: Point) -> Array:
        return PseudoLikelihood().log_likelihood(problem, point)

    def influence(self, problem: Problem, point: Point) -> tuple[Array, Array]:
        """The equations are triangular, so no matrix with a side for each pair is needed."""
        problem, profiled = self.prepare(problem), self._profiled(problem)
        pairs, sample, p = problem.prepared, problem.sample, len(point.theta)
        free = np.array(problem.model.free[: p - profiled], int)

        def matched(values: Array) -> Array:
            return self._matched(problem, values)._params()[free]

        if len(free) > 1:  # correlations, each of which follows its own pair
            slopes = jax.jvp(matched, (pairs.value,), (jnp.ones_like(pairs.value),))[1]
            own = pairs.influence if len(free) == len(pairs.value) else pairs.influence[free]
            terms = slopes[:, None] * own
        else:
            terms = matmul(jax.jacrev(matched)(pairs.value), pairs.influence)
        influence = jnp.where(point.held[: len(free), None], 0, sample.centred(terms))
        if not profiled:
            return influence, jnp.bool_(True)
        scores, row = PseudoLikelihood().expand(problem, point, slice(-1, None))
        terms = sample.centred(scores) + matmul(row[:, :-1], influence)
        last = jnp.where(point.held[-1], 0, -terms / row[0, -1])
        return jnp.vstack([influence, last]), point.held[-1] | (abs(row[0, -1]) > 0)
