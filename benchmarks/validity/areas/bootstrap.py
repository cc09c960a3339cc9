"""The default bootstrap of statistics of ranks and of values, and bands for the copula."""

import jax.numpy as jnp
import numpy as np
from scipy.special import ndtri

import jaxcop as jc

from ..cells import SERIAL, Cell
from ..studies import Coverage, MappedCoverage
from .measures import population

GRID = (np.indices((9, 9)).reshape(2, -1).T + 1) / 10


def tau(x):
    return jc.kendall_tau(x).value[0, 1]


def rho(x):
    return jc.spearman_rho(x).value[0, 1]


def mean_difference(x):
    return jnp.mean(x[:, 0] - x[:, 1])


def pearson(x):
    return jnp.corrcoef(x.T)[0, 1]


def median(x):
    return jnp.median(x[:, 0])


def gumbel(x):
    return jc.fit(jc.Gumbel, x).params[0]


def normal(x, cell):
    return ndtri(x.clip(1e-9)) if cell.columns == "continuous" else x


def resampled(statistic, *cells):
    def call(seed, x, cell):
        count = 1000 if cell.tau > 0.9 else 199  # a large bias needs the replicates' far tail
        return jc.bootstrap(seed, statistic, normal(x, cell), n_resamples=count, **cell.options)

    def truth(cell):
        return statistic(normal(population(cell._replace(n=0, rows="independent")), cell))

    return Coverage(f"bootstrap, {statistic.__name__}", list(cells), call, truth=truth, most=2000)


class Band(MappedCoverage):
    """A band misses if it does so at any point."""

    def interval(self, result):
        return result.low, result.high

    def combine(self, missed):
        return missed.any()


def band(seed, x, cell):
    return jc.confidence_band(seed, x, GRID, n_resamples=199, **cell.options)


def copula(cell):
    rows = population(cell._replace(n=0, rows="independent"))
    return jc.empirical_copula(rows, kind="checkerboard").cdf(GRID)


STUDIES = [
    resampled(tau, Cell(30, 0.05), Cell(30, 0.8), Cell(200, 0.91)),
    resampled(
        rho,
        Cell(30, -0.7),
        Cell(30, 0.5, columns="zeros"),
        Cell(100, 0.95),
        Cell(100, 0.5, columns="5 values"),
        SERIAL[1],
    ),
    resampled(mean_difference, Cell(30, 0.5), Cell(100, 0.95), Cell(30, 0.2, 2, "zeros"), *SERIAL),
    resampled(pearson, Cell(30, 0.5), Cell(100, 0.95), Cell(100, 0.2, columns="capped")),
    resampled(median, Cell(30, 0.5), Cell(100, 0.5)),
    resampled(gumbel, Cell(30, 0.5, family="Gumbel")),
    Band(
        "confidence_band",
        [
            *(Cell(n, tau) for n in (30, 300) for tau in (0.05, 0.5, 0.95)),
            Cell(100, -0.7),
            Cell(100, 0.9),
            Cell(3000, 0.5),
            Cell(100, 0.5, columns="5 values"),
            Cell(300, 0.8, columns="20 values"),
            Cell(300, 0.5, columns="zeros"),
            Cell(100, 0.2, columns="capped"),
            *SERIAL,
        ],
        band,
        truth=copula,
    ),
]
