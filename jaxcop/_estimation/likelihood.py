"""Maximum pseudo-likelihood (Genest, Ghoudi and Rivest 1995)."""

import dataclasses
import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from .._numerics.arrays import inner_products, matmul, tiled
from .._runtime.budget import fence, rows_per_tile
from .._runtime.loops import varying_like
from .own import own_influence, own_maximum
from .problem import Estimator, Point, Problem
from .sandwich import expand


def _second_order(f: Callable[[Array], Array], x: Array) -> tuple[Array, Array, Array]:
    """Constants: f(x) (m,) and its derivatives (m, q), (m, q, q), if f(x)[i] reads only x[:, i]."""
    at = lax.stop_gradient(x)

    def first_order(shift: Array) -> tuple[Array, tuple[Array, Array]]:
        slope, value = jax.jacfwd(lambda e: (f(at + e[:, None]),) * 2, has_aux=True)(shift)
        return slope, (value, slope)

    zero = varying_like(jnp.zeros(len(x)), x)
    curvature, (value, slope) = jax.jacfwd(first_order, has_aux=True)(zero)
    return value, slope, curvature


def scoring_parabola(x: Array, value: Array, score: Array, information: Array) -> Array:
    """A function of x (..., q) with this value and score there, and minus that as its curvature."""
    gap = x - lax.stop_gradient(x)
    return value + jnp.sum(gap * (score - jnp.sum(information * gap[..., None, :], -1) / 2), -1)


def mean_scores(problem: Problem, logs: Array, scores: Array) -> tuple[Array, Array, Array]:
    """The means of the rows' log densities, of their scores (q, size), and of the scores' products.

    The last is about minus the Hessian (Berndt, Hall, Hall and Hausman 1974).
    """
    products = inner_products(problem.parts(scores), jnp.where(jnp.isfinite(scores), scores, 0))
    return problem.mean(logs), problem.mean(scores), products / problem.sample.total


def _scoring_loss(problem: Problem, theta: Array) -> Array:
    """For a density whose second derivatives are dear."""
    at, u = lax.stop_gradient(theta), problem.u
    logs, scores = tiled(
        lambda e: jax.jvp(lambda theta: problem.logpdfs(u, theta), (at,), (e,)),
        varying_like(jnp.eye(len(theta)), theta),
        rows_per_tile(u.size),
    )
    return -scoring_parabola(theta, *mean_scores(problem, logs[0], scores))


def _by_coefficients(curvature: Array, z: Array) -> Array:
    """From the rows' second derivatives (q, q, size) in their predictors, to the sum's in θ."""
    blocks = matmul(curvature[:, :, None] * z, z.T)
    return blocks.swapaxes(1, 2).reshape(len(curvature) * len(z), -1)


def _quick_loss(problem: Problem, theta: Array) -> Array:
    """With covariates, the parabola that touches the loss."""
    assert problem.design is not None
    z, gap = problem.design.rows, theta - lax.stop_gradient(theta)
    found = _second_order(lambda x: problem.logpdfs(problem.u, x), problem.predictors(theta))
    value, slope, curvature = fence(lambda: [problem.parts(a.T) for a in found])
    rise = matmul(slope, z.T).ravel() + matmul(_by_coefficients(curvature, z), gap) / 2
    return -(value.sum() + jnp.sum(gap * rise)) / problem.sample.total


def _expand_regression(problem: Problem, theta: Array, z: Array) -> tuple[Array, Array]:
    """As `expand`, with a pass through the density for each predictor, not each coefficient."""
    sample, predictors = problem.sample, problem.predictors(theta)

    def one(e: Array) -> tuple[Array, Array]:
        def scores(u: Array, x: Array) -> Array:
            along = jnp.broadcast_to(e[:, None], x.shape)
            return jax.jvp(lambda x: problem.logpdfs(u, x), (x,), (along,))[1]

        rows, pull = jax.vjp(scores, problem.u, predictors)
        rows, by_u, curvature = fence(lambda: (rows, *pull(sample.weigh(jnp.ones_like(rows)))))
        if problem.given is not None:
            return z * rows, curvature
        return z * rows + lax.map(lambda z: sample.rank_correction(z * by_u), z), curvature

    terms, curvature = jax.vmap(one)(varying_like(jnp.eye(len(predictors)), theta))
    return terms.reshape(len(theta), -1), _by_coefficients(curvature, z) / sample.total


class PseudoLikelihood(Estimator):
    name = "pseudo-likelihood"

    def loss(self, problem: Problem, theta: Array) -> Array:
        return -problem.mean(problem.logpdfs(problem.u, problem.predictors(theta)))

    def solve(
        self, problem: Problem, start: Array | None = None, moving: slice = slice(None)
    ) -> Point:
        ranked = dataclasses.replace(problem, given=problem.u)  # once, and not in every step
        scoring = problem.design is None and problem.model.template._by_scores
        quick = _quick_loss if problem.design else _scoring_loss if scoring else None
        plain = functools.partial(
            Problem.minimize, loss=self.loss, moving=moving, quick=quick, scoring=scoring
        )
        return (
            own_maximum(plain, ranked, start)
            if moving == slice(None)
            else plain(ranked, start=start)
        )

    def influence(self, problem: Problem, point: Point) -> tuple[Array, Array]:
        return own_influence(super().influence, problem, point)

    def expand(
        self, problem: Problem, point: Point, which: slice = slice(None)
    ) -> tuple[Array, Array]:
        if problem.design is not None:
            return _expand_regression(problem, point.theta, problem.design.rows)

        def scores(u: Array, theta: Array, e: Array) -> Array:
            return jax.jvp(lambda t: problem.logpdfs(u, t), (theta,), (e,))[1]

        return expand(scores, problem.u, point.theta, problem.sample, problem.given is None, which)

    def log_likelihood(self, problem: Problem, point: Point) -> Array:
        if point.loss is None:
            return super().log_likelihood(problem, point)
        return -problem.sample.total * point.loss
