"""Minimum distance from the empirical copula (Tsukahara 2005), on a fixed set of points."""

import dataclasses
import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._models.base import Copula
from .._numerics import quadrature
from .._numerics.arrays import double, index, matmul, real
from .._numerics.stable import logsumexp
from .._ranks.counts import checkerboard, share
from .._ranks.gate import require_dim
from .._resampling.process import Process, Term, adjoint, operator
from .problem import Estimator, Point, Problem


class _Distance(Estimator):
    smooth = False

    def points(self, problem: Problem) -> Array:
        return real(quadrature.spread(1024, problem.sample.dim))

    def distance(self, problem: Problem, empirical: Array, model: Array) -> Array:
        """On a scale where 1 is large, from both distribution functions at the points."""
        raise NotImplementedError

    def _corners(self, problem: Problem) -> Array:
        if problem.given is None:
            return problem.sample.corners(self.points(problem))
        find = functools.partial(jnp.searchsorted, side="right")
        return index(jax.vmap(find)(jnp.sort(problem.given), self.points(problem)))

    def _empirical(self, problem: Problem) -> Array:
        if problem.given is None:
            return checkerboard(problem.sample, self.points(problem))
        return share(problem.sample, self._corners(problem))

    def _loss(self, problem: Problem, empirical: Array, copula: Copula) -> Array:
        return self.distance(problem, empirical, copula._cdfs(self.points(problem)))

    def solve(self, problem: Problem, start: Array | None = None) -> Point:
        return problem.minimize(
            functools.partial(self._loss, problem, self._empirical(problem)), start
        )

    def expand(self, problem: Problem, point: Point) -> tuple[Array, Array]:
        # The gradient of the distance is a smooth function of Cₙ at the points.
        def gradient(theta: Array, empirical: Array) -> Array:
            return jax.grad(
                lambda theta: self._loss(problem, empirical, problem.model.copula(theta))
            )(theta)

        sample, empirical = problem.sample, self._empirical(problem)
        jacobian, by_copula = jax.vmap(
            lambda e: jax.grad(lambda *at: matmul(gradient(*at), e), (0, 1))(point.theta, empirical)
        )(jnp.eye(len(point.theta)))
        term = Term.at(sample, self._corners(problem))
        if problem.given is not None:
            term = dataclasses.replace(term, slopes=0 * term.slopes)
        linear = operator(Process((sample,), (term,)))
        return sample.n**0.5 * adjoint(linear, sample.n, by_copula.T).T, jacobian


class CramerVonMises(_Distance):
    name = "minimum Cramér-von Mises distance"

    def distance(self, problem: Problem, empirical: Array, model: Array) -> Array:
        scale = self.points(problem).min(0).mean() / 10  # about the room between Π and M
        return jnp.mean(((empirical - model) / scale) ** 2)


class KolmogorovSmirnov(_Distance):
    """The largest gap has corners, so Newton follows soft maxima as they harden."""

    name = "minimum Kolmogorov-Smirnov distance"
    regular = False

    def solve(self, problem: Problem, start: Array | None = None) -> Point:
        empirical, points = self._empirical(problem), self.points(problem)

        def stage(theta: Array, sharpness: Array) -> tuple[Array, Point]:
            def loss(copula: Copula) -> Array:
                gap = sharpness * (empirical - copula._cdfs(points))
                return 10 * logsumexp(jnp.append(gap, -gap)) / sharpness

            point = problem.minimize(loss, theta)
            return point.theta, point._replace(repaired=jnp.bool_(False))

        levels = real(30 * 4.0 ** np.arange(8 if double() else 6))
        stages = lax.scan(stage, problem.start() if start is None else start, levels)[1]
        return jax.tree.map(lambda a: a[-1], stages)


class Hellinger(_Distance):
    """Between two Bernstein densities, which keep their mass inside the cube.

    The model is smoothed just as the data are, so the smoothing adds no bias (Basu and
    Lindsay 1994).
    """

    name = "minimum Hellinger distance"

    def _order(self, problem: Problem) -> int:
        n, d = problem.sample.n, problem.sample.dim
        require_dim(d, (2, 3), "method='hellinger'", "Use 'cvm' or 'pseudo_likelihood'.")
        return int(np.clip(round(1.5 * n ** (1 / (d + 1))), 3, 32 if d == 2 else 12))

    def points(self, problem: Problem) -> Array:
        order = self._order(problem)
        return real(quadrature.lattice(np.arange(1, order + 1) / order, problem.sample.dim))

    def distance(self, problem: Problem, empirical: Array, model: Array) -> Array:
        from scipy.special import betainc  # slow to import, and seldom needed

        order = self._order(problem)
        ranks, edges = np.arange(1, order + 1)[:, None], np.linspace(0, 1, order + 1)
        kernels = np.diff(betainc(ranks, order + 1 - ranks, edges))  # from cell to cell
        by_cdf = -np.diff(kernels, axis=0, append=0)  # summed by parts

        def root_masses(cdf: Array) -> Array:
            for _ in range(problem.sample.dim):
                cdf = matmul(cdf.reshape(order, -1).T, by_cdf)
            # A little uniform mass keeps the root smooth where both have none.
            return jnp.sqrt(cdf.ravel() + 0.01 / cdf.size)

        return 2 * jnp.sum((root_masses(empirical) - root_masses(model)) ** 2)
