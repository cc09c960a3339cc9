"""Measures of dependence."""

import functools

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

import jaxcop as jc

from ..cells import COLUMNS, PAIRS, SERIAL, WIDE, Cell, varied
from ..studies import Coverage, MappedCoverage


@functools.lru_cache(4)
def population(cell):
    """2¹⁷ quasi-random rows, on which a measure's error is a fraction of any sample's."""
    w = qmc.Sobol(cell.d, seed=0).random_base2(17).clip(1e-7, 1 - 1e-7)
    if cell.family != "Gaussian":
        return COLUMNS[cell.columns](np.asarray(cell.copula.inverse_rosenblatt(w), float))
    corr = np.where(np.eye(cell.d), 1, np.sin(np.pi / 2 * cell.tau))
    return COLUMNS[cell.columns](ndtr(ndtri(w) @ np.linalg.cholesky(corr).T))


def pair(measure, **options):
    """Of two columns as vectors, and of more as a matrix."""
    return lambda seed, x, cell: measure(*(x.T if cell.d == 2 else [x]), **cell.options, **options)


def whole(measure, **options):
    return lambda seed, x, cell: measure(x, **cell.options, **options)


def tail(side, **options):
    return lambda *given: getattr(pair(jc.tail_dependence, **options)(*given), side)


def weighted(measure):
    """A survey that keeps the rows with a low first column a third as often as the rest."""

    def draw(cell, count, part):
        x = cell._replace(n=3 * cell.n).draw(count, part)
        chance = np.random.default_rng([cell.n, part]).random(x.shape[:2])
        return [rows[kept][: cell.n] for rows, kept in zip(x, chance < 1 / weights(x), strict=True)]

    def weights(x):
        middle = COLUMNS["5 values"](0.5) if x.max() > 1 else 0.5
        return np.where(x[..., 0] < middle, 3.0, 1.0)

    cells = [Cell(500, 0.5), Cell(500, -0.2), Cell(500, 0.8, columns="5 values")]
    return Coverage(
        f"{measure.__name__}, weighted",
        cells,
        lambda seed, x, cell: measure(*x.T, weights=weights(x)),
        truth=limit(pair(measure)),
        draw=draw,
    )


def limit(call):
    """The measure of the population. All its pairs of columns are alike."""

    def truth(cell):
        value = call(0, population(two := cell._replace(n=0, d=2, rows="independent")), two).value
        return value if cell.d == 2 else np.where(np.eye(cell.d), np.nan, value)

    return truth


def study(name, cells, call, **options):
    return MappedCoverage(name, cells, call, truth=limit(call), **options)


def multivariate(version, cells):
    call = whole(jc.multivariate_rho, version=version)

    def truth(cell):
        return call(0, population(cell._replace(n=0, rows="independent")), Cell(0, 0)).value

    return MappedCoverage(f"multivariate_rho {version}", cells, call, truth=truth)


def contaminated(measure, cells):
    """Nearly all the rows are nearly concordant, and a small sample may hold none of the others."""
    copula = jc.mixture([jc.Gaussian(0.99), jc.Gaussian(-0.3)], [0.93, 0.07])

    def draw(cell, count, part):
        rng = np.random.default_rng([cell.n, part])
        r = np.where(rng.random((count, cell.n)) < 0.93, 0.99, -0.3)
        a, b = rng.normal(size=(2, count, cell.n))
        return ndtr(np.stack([a, r * a + (1 - r * r) ** 0.5 * b], -1))

    name, truth = measure.__name__, lambda cell: getattr(copula, measure.__name__)()
    return MappedCoverage(f"{name}, contaminated", cells, pair(measure), truth=truth, draw=draw)


def halves(seed, x, cell):
    return jc.distance_correlation(x[:, : cell.d // 2], x[:, cell.d // 2 :], **cell.options)


def distance_limit(cell):
    """The mean of R² over samples of m rows exceeds its limit by about c/m, which this removes."""
    x = cell._replace(n=2000, rows="independent").draw(64, part=10**6)
    whole, half = (
        np.mean([halves(0, rows, Cell(0, 0, cell.d)).value ** 2 for rows in samples])
        for samples in (x, x.reshape(-1, 1000, cell.d))
    )
    return (2 * whole - half) ** 0.5


MIXED = varied(PAIRS, family=["Gaussian", "Gumbel", "Clayton"])
SMALL = [cell for cell in PAIRS if cell.n < 3000]
FIVE = [*WIDE[:3], Cell(30, 0.5, 5), Cell(3000, 0.5, 5), SERIAL[1]._replace(d=5)]
BETWEEN = Cell(300, 0.8, columns="20 values")  # the median lies between two runs of ties
TAILS = [
    *(Cell(n, 0.5, family="Gumbel") for n in (50, 200, 3000)),
    Cell(30, 0.5),
    Cell(100, 0.5),
    Cell(300, 0.2),
    Cell(300, 0.7),
    Cell(3000, 0.05),
    Cell(3000, 0.95),
    Cell(300, 0.5, columns="20 values"),
    Cell(300, 0.5, columns="zeros"),
    Cell(300, 0.5, columns="capped"),
]
DISTANCES = [
    *(Cell(100, tau) for tau in (0.5, 0.9)),
    Cell(30, 0.5),
    Cell(100, 0.5, columns="5 values"),
    *(Cell(100, tau, 12) for tau in (0.2, 0.7)),
]
STUDIES = [
    study("kendall_tau", MIXED + WIDE[:3] + SERIAL, pair(jc.kendall_tau)),
    study("spearman_rho", PAIRS + WIDE[:4] + SERIAL, pair(jc.spearman_rho)),
    study("blomqvist_beta", [*PAIRS, BETWEEN, *SERIAL], pair(jc.blomqvist_beta)),
    study("tail_dependence", TAILS + SERIAL, tail("upper")),
    study("hoeffding_delta", [*SMALL, Cell(3000, 0.05), *SERIAL], pair(jc.hoeffding_delta)),
    study("schweizer_wolff", [c for c in PAIRS if c.n <= 100], pair(jc.schweizer_wolff), most=2000),
    multivariate(1, [*FIVE, Cell(100, 0.5, 30), Cell(300, 0.05, 30)]),
    multivariate(2, FIVE),
    multivariate(3, [*FIVE, Cell(100, 0.5, 30)]),
    contaminated(jc.spearman_rho, [Cell(40, 0.83), Cell(100, 0.83)]),
    contaminated(jc.kendall_tau, [Cell(40, 0.83), Cell(100, 0.83)]),
    MappedCoverage("distance_correlation", DISTANCES, halves, truth=distance_limit, most=2000),
    *map(weighted, (jc.kendall_tau, jc.spearman_rho, jc.blomqvist_beta)),
]
