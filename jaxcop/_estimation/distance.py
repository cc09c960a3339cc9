"""Minimum distance from the empirical copula (Tsukahara 2005), on a fixed set of points."""

import dataclasses
import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._copulas.tawn import rounded
from .._numerics import quadrature
from .._numerics.arrays import index, matmul, real
from .._numerics.stable import logsumexp
from .._ranks.counts import checkerboard, share
from .._ranks.gate import require_dim
from .._resampling.operators import adjoint
from .._resampling.process import Process, Term
from .._runtime import loops
from .._runtime.budget import double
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
        ordered = jnp.sort(jnp.where(problem.sample.live, problem.given, 2))
        return index(jax.vmap(find)(ordered, self.points(problem)))

    def _prepare(self, problem: Problem) -> Array:
        """The empirical copula at the points."""
        if problem.given is None:
            return checkerboard(problem.sample, self.points(problem))
        return share(problem.sample, self._corners(problem))

    def _gap(self, problem: Problem, theta: Array, empirical: Array) -> Array:
        model = rounded(problem.member(theta))._cdfs(self.points(problem))
        return self.distance(problem, empirical, model)

    def loss(self, problem: Problem, theta: Array) -> Array:
        return self._gap(problem, theta, problem.prepared)

    def expand(self, problem: Problem, point: Point) -> tuple[Array, Array]:
        # The gradient of the distance is a smooth function of Cₙ at the points.
        def gradient(theta: Array, empirical: Array) -> Array:
            return jax.grad(self._gap, 1)(problem, theta, empirical)

        sample, empirical = problem.sample, self.prepare(problem).prepared
        jacobian, by_copula = jax.vmap(
            lambda e: jax.grad(lambda *at: matmul(gradient(*at), e), (0, 1))(point.theta, empirical)
        )(jnp.eye(len(point.theta)))
        term = Term.at(sample, self._corners(problem))
        if problem.given is not None:
            term = dataclasses.replace(term, slopes=0 * term.slopes)
        back = adjoint(Process((sample,), (term,)))
        return sample.total**0.5 * back(by_copula.T).T, jacobian


class CramerVonMises(_Distance):
    name = "minimum Cramér-von Mises distance"

    def distance(self, problem: Problem, empirical: Array, model: Array) -> Array:
        scale = self.points(problem).min(0).mean() / 10  # about the room between Π and M
        return jnp.mean(((empirical - model) / scale) ** 2)


class KolmogorovSmirnov(CramerVonMises):
    """The largest gap has corners, so Newton follows soft maxima as they harden.

    It solves no smooth equations, so a simulated interval takes those of the mean square.
    """

    name = "minimum Kolmogorov-Smirnov distance"
    regular = False

    def solve(self, problem: Problem, start: Array | None = None) -> Point:
        def loss(problem: Problem, theta: Array) -> Array:
            empirical, sharpness = problem.prepared
            model = rounded(problem.member(theta))._cdfs(self.points(problem))
            gap = sharpness * (empirical - model)
            return 10 * logsumexp(jnp.append(gap, -gap)) / sharpness

        empirical = self.prepare(problem).prepared

        def stage(theta: Array, sharpness: Array) -> tuple[Array, Point]:
            staged = dataclasses.replace(problem, prepared=(empirical, sharpness))
            point = staged.minimize(loss, theta)
            return point.theta, point._replace(repaired=jnp.bool_(False))

        levels = real(30 * 4.0 ** np.arange(8 if double() else 6))
        stages = loops.scan(
            stage, jnp.atleast_2d(problem.start())[0] if start is None else start, levels
        )[1]
        return jax.tree.map(lambda a: a[-1], stages)


def _smoothing(order: int, size: int) -> np.ndarray:
    """From a cdf at `order` points to the cells' masses under Bernstein's kernels, (size, size)."""
    from scipy.special import betainc  # slow to import, and seldom needed

    ranks, edges = np.arange(1, order + 1)[:, None], np.linspace(0, 1, order + 1)
    kernels = np.diff(betainc(ranks, order + 1 - ranks, edges))  # from cell to cell
    return np.pad(-np.diff(kernels, axis=0, append=0), (0, size - order))  # summed by parts


class Hellinger(_Distance):
    """Between two Bernstein densities, which keep their mass inside the cube.

    The model is smoothed just as the data are, so the smoothing adds no bias (Basu and
    Lindsay 1994).
    """

    name = "minimum Hellinger distance"

    def _order(self, problem: Problem) -> tuple[Array, int]:
        """The polynomials' order, and the most that it can be at the sample's size."""
        sample, d = problem.sample, problem.sample.dim
        require_dim(d, (2, 3), "method='hellinger'", "Use 'cvm' or 'pseudo_likelihood'.")
        # It is 1.5·n^(1/(d + 1)), rounded: these are the n at which it steps up from 3.
        steps = np.ceil(((np.arange(3, 32 if d == 2 else 12) + 0.5) / 1.5) ** (d + 1))
        order = 3 + jnp.sum(index(steps) <= sample.n, dtype=jnp.int32)
        return order, 3 + int(np.sum(steps <= sample.size))

    def points(self, problem: Problem) -> Array:
        order, most = self._order(problem)
        cells = real(quadrature.lattice(np.arange(1, most + 1), problem.sample.dim))
        return jnp.where(cells < real(order), cells / real(order), 1)

    def distance(self, problem: Problem, empirical: Array, model: Array) -> Array:
        (order, most), d = self._order(problem), problem.sample.dim
        by_cdf = real(np.stack([_smoothing(k, most) for k in range(3, most + 1)]))[order - 3]

        def root_masses(cdf: Array) -> Array:
            for _ in range(d):
                cdf = matmul(cdf.reshape(most, -1).T, by_cdf)
            # A little uniform mass keeps the root smooth where both have none.
            return jnp.sqrt(cdf.ravel() + 0.01 / real(order) ** d)

        return 2 * jnp.sum((root_masses(empirical) - root_masses(model)) ** 2)
