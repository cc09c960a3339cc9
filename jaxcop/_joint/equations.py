"""The estimating equations of the margins and the copula, stacked (Joe 2005).

The unknowns are the steps of each margin in turn, then the copula's coordinates c.
"""

import dataclasses
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._estimation.censoring import kaplan_meier
from .._estimation.sandwich import solve_influence
from .._models.extremes import rounded_off
from .._models.family import Model
from .._models.observed import Values, namespace
from .._numerics.arrays import eps, real
from .._numerics.odds import logit
from .._ranks.sample import Sample
from .._runtime.programs import program
from .._runtime.trees import is_traced, pytree, static
from . import dependence
from .families import Jet, Parametric, fetched
from .margins import Column, means
from .solver import maximise


class Equations(NamedTuple):
    value: Values  # the mean log-likelihood
    terms: Values  # (P, size)
    jacobian: Values  # (P, P), of their means
    by_odds: Values | None = None  # (P, d, size) each term's slope in its row's log odds


def diagonal_blocks(blocks: list[Values]) -> Values:
    xp, ends = namespace(blocks), np.cumsum([len(block) for block in blocks])
    padded = (
        xp.pad(block, ((0, 0), (end - len(block), ends[-1] - end)))
        for block, end in zip(blocks, ends, strict=True)
    )
    return xp.vstack(list(padded))


@program
def ranked_odds(sample: Sample, flags: Array | None) -> Array:
    u = sample.u if flags is None else kaplan_meier(sample, flags)
    return logit(u, 1 - u)


@pytree
class Likelihood:
    """Of a table, in which a column with no family enters by its ranks."""

    members: dict[int, Parametric]
    columns: dict[int, Column]
    model: Model
    ranked: Values  # (d, size) log odds
    flags: Values | None
    shares: Values
    censored: tuple[bool, ...] = static()

    @property
    def owners(self) -> np.ndarray:
        """The column of each of the margins' unknowns."""
        return np.array([j for j, m in self.members.items() for _ in m.free], int)

    def moved(self, steps: Values) -> Self:
        owners = self.owners
        members = {j: m.moved(steps[np.flatnonzero(owners == j)]) for j, m in self.members.items()}
        return dataclasses.replace(self, members=members)

    def jets(self) -> tuple[list[Jet], list[Jet], Values]:
        """The fitted margins' log-likelihoods and log odds; and all the log odds, (d, size)."""
        found = {j: m.jets(*self.columns[j][:2], odds=True) for j, m in self.members.items()}
        own, odds = [a for a, _ in found.values()], [a for _, a in found.values() if a]
        z = dict(enumerate(self.ranked)) | {j: a.value for j, a in zip(found, odds, strict=True)}
        return own, odds, namespace(z).stack(list(z.values()))

    def _context(self, z: Values) -> tuple[object, ...]:
        far = is_traced(z) or rounded_off(z, dependence.resolution()).any()
        return z, self.flags, self.shares, self.censored, bool(far)

    def slopes(self, c: Values, z: Values) -> dependence.Slopes:
        return fetched(dependence.slopes(self.model, c, *self._context(z)))

    def mean_dependence(self, theta: Array) -> Values:
        """The mean of the copula's term, at its free parameters."""
        return fetched(dependence.mean_term(self.model, theta, *self._context(self.jets()[2])))

    def equations(self, c: Values, full: bool) -> Equations:
        """The scores of the whole likelihood if `full`; or else each margin's own, and c's."""
        own, odds, z = self.jets()
        by, owners, shares = self.slopes(c, z), self.owners, self.shares
        xp, dz = namespace(by, own), namespace(odds).vstack([a.slope for a in odds])
        scores, blocks = xp.vstack([a.slope for a in own]), [means(a, shares)[2] for a in own]
        across = (by.cz[:, owners] * dz * shares).sum(-1)
        by_odds, margins = by.zz[owners] * dz[:, None] * float(full), diagonal_blocks(blocks)
        if full:
            scores = scores + by.z[owners] * dz
            through = [
                means(a, by.z[j] * shares)[2] for j, a in zip(self.members, odds, strict=True)
            ]
            margins = (
                margins + diagonal_blocks(through) + (by_odds[:, owners] * dz * shares).sum(-1)
            )
        return Equations(
            by.value + sum(means(a, shares)[0] for a in own),
            xp.vstack([scores, by.c]),
            xp.block([[margins, across.T * float(full)], [across, by.cc]]),
            xp.concatenate([by_odds, by.cz]),
        )


def _copula_alone(c: Values, given: tuple[Likelihood, Values]) -> tuple[Values, ...]:
    by = given[0].slopes(c, given[1])
    return by.value, (by.c * given[0].shares).sum(-1), by.cc


def _all_together(point: Values, likelihood: Likelihood) -> tuple[Values, ...]:
    k = len(likelihood.owners)
    found = likelihood.moved(point[:k]).equations(point[k:], full=True)
    return found.value, (found.terms * likelihood.shares).sum(-1), found.jacobian


def solve(likelihood: Likelihood, start: Values, full: bool) -> tuple[Likelihood, Values, Values]:
    """From the margins' own estimates: the margins, the copula's c, and whether they settled."""
    box, k = dependence.box_of(likelihood.model), len(likelihood.owners)
    if not full:
        given = likelihood, likelihood.jets()[2]
        return likelihood, *maximise(_copula_alone, given, start, box.low, box.high, eps())
    xp, far = namespace(start), np.full(k, np.inf)
    limits = np.r_[-far, box.low], np.r_[far, box.high]
    point, converged = maximise(_all_together, likelihood, xp.pad(start, (k, 0)), *limits, eps())
    return likelihood.moved(point[:k]), point[k:], converged


@program(static="ranked")
def influence(
    equations: Equations,
    held: Array,
    sample: Sample,
    flags: Array | None = None,
    ranked: tuple[int, ...] = (),
) -> tuple[Array, Array]:
    """(P, size), and whether the unknowns are identified. A row also moves the `ranked` columns."""
    terms = real(equations.terms)
    if ranked:
        assert equations.by_odds is not None
        weights, chosen = real(sample.live), np.isin(np.arange(sample.dim), ranked)[:, None]
        flags = None if flags is None else jnp.where(chosen, flags, 0)
        _, pull = jax.vjp(
            lambda w: ranked_odds(dataclasses.replace(sample, weights=w), flags), weights
        )
        terms += jax.vmap(pull)(jnp.where(chosen, equations.by_odds * weights, 0))[0]
    jacobian = jnp.where(held[:, None] | held, 0, equations.jacobian)
    return solve_influence(terms, jacobian, held, sample)
