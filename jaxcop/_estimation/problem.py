"""What every estimator is given, and what it gives back."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._models.base import Copula
from .._models.family import Model
from .._models.generic import over
from .._models.parameters import Box, Range, each_range
from .._numerics.arrays import matmul, real
from .._numerics.newton import Objective, Peaks, minimize
from .._ranks.pairs import pair_signs, rough_tau
from .._ranks.sample import Sample
from .._ranks.soft import observations
from .._runtime.budget import require_memory, tuning
from .._runtime.trees import pytree
from .links import Design
from .sandwich import solve_influence

_COEFFICIENT = Range(-np.inf, np.inf)

Loss = Callable[["Problem", Array], Array]


class Point(NamedTuple):
    theta: Array  # the free parameters, or their coefficients
    converged: Array
    held: Array  # (p,) on the edge of its range
    repaired: Array | bool = False
    loss: Array | None = None  # the minimum, if θ was found as one


class Overview(NamedTuple):
    """What a fit of any family takes from its sample."""

    u: Array
    tau: Array  # (d, d), roughly
    perfect: Array  # (pairs,) whether one column is a monotone function of the other
    steps: Array  # (d,) the distinct values, less one


@pytree
class Problem:
    model: Model
    sample: Sample
    soft: Array | None = None  # the scaled data, for smooth ranks
    given: Array | None = None  # the data, if their margins are uniform already
    design: Design | None = None  # with it, θ is the coefficients of each free parameter in turn
    censored: Array | None = None  # (d, size) flags, as in `censoring`
    prepared: Any = None  # what an estimator has taken from the sample
    overview: Overview | None = None

    @property
    def u(self) -> Array:
        if self.overview:
            return self.overview.u
        return observations(self.sample, self.soft) if self.given is None else self.given

    @property
    def simulable(self) -> bool:
        """Whether the sample is just the ranks of draws from one member of the family."""
        others = self.soft, self.given, self.design, self.censored
        drawn = self.sample.dim == 2 or not self.model.template._by_density
        drawn &= self.sample.weights is None or self.sample.frequencies is not None
        return bool(self.model.free) and drawn and all(part is None for part in others)

    @property
    def ranges(self) -> list[Range]:
        ranges = list(self.model.template._ranges().values())
        return [ranges[k] for k in self.model.free]

    @property
    def unknowns(self) -> list[Range]:
        """The range of each entry of θ."""
        if self.design is None:
            return self.ranges
        return [_COEFFICIENT] * (len(self.model.free) * len(self.design.rows))

    def link(self, predictors: Array) -> Array:
        return each_range(Range.link, self.ranges, predictors)

    @property
    def boxed(self) -> bool:
        """Whether the search is in the coordinates of the family's `to_box`."""
        return self.design is None and self.model.boxed

    def enter(self, box: Box, theta: Array) -> Array:
        return box.enter(self.model.to_box(theta) if self.boxed else theta)

    def leave(self, box: Box, t: Array) -> Array:
        return self.model.from_box(box.leave(t)) if self.boxed else box.leave(t)

    def influence(self, terms: Array, jacobian: Array, point: Point) -> tuple[Array, Array]:
        """As `solve_influence`. What is held on an edge is a coordinate of the search."""
        if not self.boxed:
            return solve_influence(terms, jacobian, point.held, self.sample)
        slopes = jax.jacfwd(self.model.from_box)(self.model.to_box(point.theta))
        terms, jacobian = matmul(slopes.T, terms), matmul(matmul(slopes.T, jacobian), slopes)
        influence, identified = solve_influence(terms, jacobian, point.held, self.sample)
        return matmul(slopes, influence), identified

    def member(self, theta: Array, z: Array | None = None) -> Copula:
        """The copula at a row z of the design, which by default is its centre."""
        if self.design is not None:
            each = theta.reshape(len(self.model.free), -1)
            theta = self.link(each[:, 0] if z is None else matmul(each, z))
        return self.model.copula(theta)

    def predictors(self, theta: Array) -> Array:
        """θ; or with covariates, each row's β₀ + z·β, (p, size)."""
        if self.design is None:
            return theta
        return matmul(theta.reshape(len(self.model.free), -1), self.design.rows)

    def logpdfs(self, u: Array, predictors: Array) -> Array:
        if self.design is None:
            return self.model.copula(predictors)._at("logpdf", u)
        d = len(u)
        return over(
            lambda row: self.model.copula(row[d:])._logpdf(row[:d]),
            jnp.vstack([u, self.link(predictors)]),
            self.model.template._cost("logpdf"),
        )

    def parts(self, logs: Array) -> Array:
        """Log densities times the rows' weights. A row of no weight may lie outside the support."""
        if (weights := self.sample.weights) is not None:
            logs = jnp.where((weights == 0) & ~jnp.isfinite(logs), 0, logs)
        return self.sample.weigh(logs)

    def mean(self, logs: Array) -> Array:
        return self.parts(logs).sum(-1) / self.sample.total

    def on_ends(self, point: Point) -> Array:
        """(2, p) whether each free parameter is at the low end of its range, or the high one."""
        low, high = real(np.transpose([r.box for r in self.ranges]))
        if self.design is None:
            nearer_high = abs(point.theta - high) < abs(point.theta - low)
            return point.held & jnp.stack([~nearer_high, nearer_high])
        params = self.link(point.theta[:: len(self.design.rows)])
        low = jnp.maximum(low, real([r.linked[0] for r in self.ranges]))
        slack = real(np.where([r.endless for r in self.ranges], 0, 1e-3).T)  # a link never arrives
        return jnp.stack([params <= low + slack[0], params >= high - slack[1]])

    def start(self) -> Array:
        """θ, (p,); or several, (s, p), if the likelihood may have several peaks."""
        tau = self.overview.tau if self.overview else rough_tau(pair_signs(self.sample))
        params = real(self.model.template.start_values(tau))
        free = params[..., np.array(self.model.free)]
        if self.design is None:
            return free
        intercepts = each_range(lambda r, x: r.unlink(x, 0.05), self.ranges, free.T).T
        slopes = jnp.zeros((*free.shape, len(self.design.rows) - 1))
        return jnp.append(intercepts[..., None], slopes, -1).reshape(*free.shape[:-1], -1)

    def _peaks(self, box: Box) -> Peaks:
        if self.design is not None:
            return Peaks(lambda t: jnp.bool_(True), lambda t: t)
        frozen = dataclasses.replace(self, model=(model := lax.stop_gradient(self.model)))
        low, high = np.transpose([r.endless for r in self.ranges])
        free = np.array(model.free)
        fixed = ~np.isin(np.arange(len(model.template._ranges())), free)

        def usual(t: Array) -> Array:
            copula = model.copula(frozen.leave(box, t))
            params = copula._canonical()._params()
            moves_fixed = (fixed & (abs(params - copula._params()) > 1e-6)).any()
            return jnp.where(moves_fixed, t, frozen.enter(box, params[free]))

        return Peaks(lambda t: ~(low & (t <= box.low) | high & (t >= box.high)).any(), usual)

    def minimize(
        self,
        loss: Loss,
        start: Array | None,
        moving: slice = slice(None),
        quick: Loss | None = None,
        scoring: bool = False,
    ) -> Point:
        """Minimise `loss(problem, θ)` over θ, or those of its entries that are `moving`.

        The loss must take every traced value from `problem`. The search follows `quick`, if
        given, which must agree with the loss in its first two derivatives; with `scoring`, in the
        first, and roughly in the second.
        """
        box = Box(self.unknowns[moving])
        p = len(box.low)
        values = self.sample.ordinal.size
        by_autodiff = 4 * values + 16 * min(values, tuning().tile)
        require_memory(
            p * max(self.sample.size if quick else by_autodiff, 4 * p),
            f"A fit of {p:,} parameters",
            "Use structured() or fewer columns; or fix no correlation, and take no gradient.",
        )
        start = self.start() if start is None else start
        origin, peaks = (start[0], self._peaks(box)) if start.ndim == 2 else (start, None)

        def objective(loss: Loss) -> Objective:
            def at(t: Array, rest: tuple[Problem, Array]) -> Array:
                problem, origin = rest
                theta = problem.leave(box, t)
                theta = theta if p == len(origin) else origin.at[moving].set(theta)
                valid = problem.member(lax.stop_gradient(theta))._valid()
                return loss(problem, theta) + jnp.where(valid, 0, jnp.inf)

            return at

        first = jnp.apply_along_axis(lambda theta: self.enter(box, theta), -1, start[..., moving])
        fallback = real(box.default)
        if self.boxed:  # neither a start nor the defaults need suit what is held
            if self.model.held:
                valid = self.model.params()[np.array(self.model.free)]
                fallback = lax.stop_gradient(self.enter(box, valid))
            first = jnp.where(jnp.isfinite(first), first, fallback)
        limits = fallback, real(box.low), real(box.high)
        search = quick and objective(quick)
        found = minimize(objective(loss), (self, origin), first, *limits, peaks, search, scoring)
        held = jnp.zeros(len(origin), bool).at[moving].set(found.held)
        theta = origin.at[moving].set(self.leave(box, found.x))
        return Point(theta, found.converged, held, loss=found.value)


class Estimator:
    """A way to find the free parameters, and each row's term in the equations they solve."""

    name: str
    regular = True  # whether it has a normal limit, and so `expand`
    smooth = True  # whether it can use smooth ranks
    interval = False  # whether it takes a tied value to lie anywhere in its run

    def prepare(self, problem: Problem) -> Problem:
        """The problem, with what `solve` and `expand` both take from its sample."""
        if problem.prepared is not None:
            return problem
        return dataclasses.replace(problem, prepared=self._prepare(problem))

    def _prepare(self, problem: Problem) -> Any:
        return None

    def loss(self, problem: Problem, theta: Array) -> Array:
        """What the estimate minimises, for a prepared problem."""
        raise NotImplementedError

    def solve(self, problem: Problem, start: Array | None = None) -> Point:
        return self.prepare(problem).minimize(self.loss, start)

    def equations(self, problem: Problem, theta: Array) -> Array:
        """(p,) the estimating equations at θ, up to a constant."""
        derivative = jax.jacfwd if len(theta) <= 2 else jax.grad  # forward mode stores less
        return derivative(self.loss, 1)(self.prepare(problem), theta)

    def expand(self, problem: Problem, point: Point) -> tuple[Array, Array]:
        """The terms (p, n) and the Jacobian (p, p), as in `sandwich.expand`."""
        raise NotImplementedError

    def influence(self, problem: Problem, point: Point) -> tuple[Array, Array]:
        """The centred influence (p, size) of θ, and whether θ is identified."""
        return problem.influence(*self.expand(problem, point), point)

    def log_likelihood(self, problem: Problem, point: Point) -> Array:
        if problem.model.template.singular:
            return real(jnp.nan)
        logs = problem.logpdfs(problem.u, problem.predictors(point.theta))
        return problem.sample.total * problem.mean(logs)

    def log_densities(self, copula: Copula, sample: Sample) -> tuple[Array, Array]:
        """Each row's term in the log-likelihood, and its slopes (..., size) in the ranks."""
        values, pull = jax.vjp(lambda u: copula._at("logpdf", u), sample.u)
        return values, pull(jnp.ones_like(values))[0]

    def rank_correction(self, sample: Sample, slopes: Array) -> Array:
        """As `Sample.rank_correction`, for the slopes that `log_densities` gives."""
        return sample.rank_correction(slopes)
