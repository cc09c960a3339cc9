"""The three methods: from margins that are fitted one by one, to all the estimates."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._estimation.result import Fit
from .._models.family import Model
from .._models.observed import Values, namespace
from .._numerics.arrays import real
from .._ranks.gate import Data
from .._results.status import Status, flags
from .._runtime.programs import program
from . import equations
from .dependence import box_of
from .equations import Equations, Likelihood
from .families import Parametric, fetched
from .margins import Fitted, means


class Solution(NamedTuple):
    """The influence is that of the margins' free parameters, and then the copula's, θ."""

    likelihood: Likelihood  # with the fitted margins
    theta: Values
    influence: Values  # (P, size)
    known: Values  # (P,) whether each has a standard error
    converged: Values
    status: Status

    def unless(self, invalid: Array) -> "Solution":
        """With NaN for every estimate, if the input is invalid."""
        poison = jnp.where(invalid, jnp.nan, real(0))
        return self._replace(
            likelihood=self.likelihood.moved(jnp.full(len(self.likelihood.owners), poison)),
            theta=self.theta + poison,
            known=self.known & ~invalid,
        )


def _each_known(fitted: dict[int, Fitted]) -> Values:
    found = [margin.converged for margin in fitted.values() for _ in margin.member.free]
    return namespace(found).asarray(found, bool)


def _slopes(likelihood: Likelihood) -> Values:
    """(k, 1) from the margins' steps to their parameters."""
    slopes = [member.slopes() for member in likelihood.members.values()]
    return namespace(slopes).concatenate(slopes)[:, None]


def by_ranks(likelihood: Likelihood, fitted: dict[int, Fitted], ranks: Fit, data: Data) -> Solution:
    xp, free, size = namespace(fitted, ranks), np.array(ranks.free, int), data.sample.size
    theta, errors, rows = fetched((ranks.params, ranks.standard_error, ranks.influence))
    influence = xp.pad(rows.T[free], ((0, 0), (0, size - len(rows))))
    known, status = _each_known(fitted), ranks.status._without("serial dependence")
    if len(known):
        terms = xp.vstack([margin.own.slope for margin in fitted.values()])
        blocks = [means(margin.own, likelihood.shares)[2] for margin in fitted.values()]
        system = Equations(0.0, terms, equations.diagonal_blocks(blocks))
        own, identified = equations.influence(system, ~known, data.sample)
        influence = xp.vstack([fetched(own) * _slopes(likelihood), influence])
        status |= _unidentified(identified)
    known = xp.concatenate([known, xp.isfinite(errors[free])])
    return Solution(likelihood, theta[free], influence, known, ranks.converged, status)


_unidentified = program(lambda identified: flags(not_identified=~identified))


@program
def _coordinates(model: Model, params: Array) -> Array:
    return jax.lax.stop_gradient(box_of(model).enter(params[np.array(model.free, int)]))


@program
def _held(model: Model, c: Array) -> Array:
    """Which of the copula's unknowns are at an end of their range, or have no effect."""
    box = box_of(model)
    idle = model.copula(box.leave(c))._idle()[np.array(model.free, int)]
    return (c <= real(box.low)) | (c >= real(box.high)) | idle


@program
def _copula_found(
    model: Model, c: Array, influence: Array, converged: Array, identified: Array
) -> tuple[Array, Array, Array, Status]:
    """θ; the influence, with θ's for c's; whether the maximum is finite; and the status."""
    box, ranges = box_of(model), [list(model.template._ranges().values())[k] for k in model.free]
    theta, slopes = jax.jvp(box.leave, (c,), (jnp.ones_like(c),))
    ends = jnp.stack([c <= real(box.low), c >= real(box.high)], 1)
    endless = (ends & np.array([r.endless for r in ranges], bool).reshape(-1, 2)).any()
    found = converged & ~endless
    status = flags(
        no_finite_optimum=endless,
        not_converged=~converged & ~endless,
        at_boundary=found & _held(model, c).any(),
        light_tails=found & (ends[:, 1] & np.array([r.normal_limit for r in ranges], bool)).any(),
        not_identified=found & ~identified,
    )
    slopes = jnp.pad(slopes, (len(influence) - len(c), 0), constant_values=1)
    return theta, influence * slopes[:, None], found, status


def by_likelihood(
    likelihood: Likelihood, fitted: dict[int, Fitted], ranks: Fit, data: Data, full: bool
) -> Solution:
    model, known = likelihood.model, _each_known(fitted)
    start = fetched(_coordinates(model, ranks.params))
    likelihood, c, converged = equations.solve(likelihood, start, full)
    xp = namespace(c, known)
    held = xp.concatenate([~known, xp.asarray(_held(model, c))])
    ranked = tuple(j for j in range(data.sample.dim) if j not in fitted)
    system = likelihood.equations(c, full)
    influence, identified = equations.influence(system, held, data.sample, likelihood.flags, ranked)
    theta, influence, converged, status = _copula_found(model, c, influence, converged, identified)
    if ranked:
        status |= _tied(ranks.status)
    known = ~held & known.all() & xp.asarray(converged)
    (theta, influence), k = fetched((theta, influence)), len(likelihood.owners)
    influence = xp.vstack([influence[:k] * _slopes(likelihood), influence[k:]])
    return Solution(likelihood, theta, influence, known, converged, status)


_tied = program(lambda status: flags(heavy_ties=status.has("heavy ties")))


def log_likelihood(solution: Solution, ranks: Fit) -> Values:
    likelihood, n = solution.likelihood, 1 / solution.likelihood.shares[0]
    own = sum(
        means(member.jets(*likelihood.columns[j][:2], odds=False)[0], likelihood.shares)[0]
        for j, member in likelihood.members.items()
    )
    if not likelihood.members or needs_ranks(likelihood.members, likelihood.model):
        return n * own + fetched(ranks.log_likelihood)
    return n * (own + likelihood.mean_dependence(solution.theta))


def needs_ranks(members: dict[int, Parametric], model: Model) -> bool:
    return model.template.singular or any(m.margin().discrete for m in members.values())
