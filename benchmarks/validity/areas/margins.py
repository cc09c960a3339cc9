"""Fits on the data's scale, and answers whose errors include the margins."""

import functools

import jax
import numpy as np
from scipy import stats

import jaxcop as jc

from ..cells import Cell
from ..studies import Coverage

AT_ZERO = {"loc": 0}
FLOOD = stats.genextreme(-0.1, 1000, 300), stats.gamma(3, scale=2e7)  # a peak and a volume
LOSSES = stats.lognorm(1, scale=1e6), stats.lognorm(0.7, scale=1e6)
LIVES = stats.weibull_min(1.5, scale=10), stats.gamma(2, scale=5)
FAMILIES = [(stats.weibull_min, AT_ZERO), (stats.gamma, AT_ZERO)]


def scaled(u, laws):
    return np.column_stack([law.ppf(v.clip(1e-9)) for law, v in zip(laws, u.T, strict=True)])


def flood(seed, u, cell):
    """The chance that both columns pass their true 99% points."""
    levels = [law.ppf(0.99) for law in FLOOD]
    result = jc.fit_joint(cell.model, scaled(u, FLOOD), [stats.genextreme, (stats.gamma, AT_ZERO)])
    return result.propagate(lambda joint: joint.survival(levels))


@functools.partial(jax.jit, static_argnums=2)
def simulated_loss(seed, x, family):
    def passed_once_in_100(draws):
        return jax.lax.top_k(draws.sum(1), len(draws) // 100)[0][-1]

    return jc.fit_joint(family, x).simulate(seed, passed_once_in_100, n=10_000, n_resamples=39)


def value_at_risk(seed, u, cell):
    return simulated_loss(seed, scaled(u, LOSSES), cell.model)


def true_value_at_risk(cell):
    return np.quantile(scaled(cell.draw(4000, part=10**6).reshape(-1, 2), LOSSES).sum(1), 0.99)


def censored(seed, u, cell, columns):
    """Each limit is independent of the rows, with a hazard that censors 30% of them."""
    limits = 1 - np.random.default_rng(seed).uniform(size=u.shape) ** (7 / 3)
    limits[:, columns:] = 1
    x = scaled(np.minimum(u, limits), LIVES)
    return jc.fit_joint(cell.model, x, FAMILIES, method="full", censored=u > limits)


class OfTheta(Coverage):
    def interval(self, result):
        return tuple(np.asarray(end)[-1] for end in result.confidence_interval())


def of_theta(name, family, **design):
    call, cells = functools.partial(censored, **design), [Cell(300, 0.5, family=family)]
    return OfTheta(name, cells, call, lambda cell: cell.copula.theta, most=1000)


STUDIES = [
    Coverage(
        "joint flood, GEV and gamma margins",
        [Cell(n, 0.6, family="Gumbel") for n in (60, 200)],
        flood,
        lambda cell: cell.copula.survival([0.99, 0.99]),
        most=1000,
    ),
    Coverage(
        "99% value at risk, own margins",
        [Cell(1000, 0.5, family="Gumbel")],
        value_at_risk,
        true_value_at_risk,
        most=1000,
    ),
    of_theta("full fit, one censored", "Gumbel", columns=1),
    of_theta("full fit, both censored", "Clayton", columns=2),
]
