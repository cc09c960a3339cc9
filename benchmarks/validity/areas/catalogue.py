"""The families of the larger catalogue, the Pickands function, and cross-validation."""

import functools

import numpy as np

import jaxcop as jc

from ...choosing import OTHER_PARAMETERS
from ..cells import COLUMNS, CONTINUOUS, SERIAL, Cell, varied
from ..studies import Coverage, FitCoverage, Level

T = [0.25, 0.5, 0.75]
FAMILIES = {
    **{name: getattr(jc, name) for name in ("BB6", "BB7", "BB8", "Tawn", "StudentEV")},
    "MarshallOlkin": jc.MarshallOlkin,
    "mixture": jc.mixture([jc.Clayton, jc.Gumbel]),
    "factor": jc.structured(jc.Gaussian, "factor", factors=1),
}


@functools.cache
def member(cell):
    """A copula inside its family's range, with the cell's τ, or near it for the last two kinds."""
    tau, family = cell.tau, FAMILIES[cell.family]
    if cell.family == "MarshallOlkin":
        return family(0.9, 1 / (1 / tau + 1 - 1 / 0.9))
    if cell.family == "mixture":
        return jc.mixture([jc.Clayton.from_tau(tau), jc.Gumbel.from_tau(tau)])
    if cell.family == "factor":
        return family([np.sin(np.pi / 2 * tau) ** 0.5] * cell.d)
    return family.from_tau(tau, **OTHER_PARAMETERS[cell.family])


def draw(cell, count, part):
    x = np.asarray(member(cell).sample(part, count * cell.n), float)
    return COLUMNS[cell.columns](x.reshape(count, cell.n, cell.d))


def fit(seed, x, cell):
    method = "cvm" if cell.family == "MarshallOlkin" else "pseudo_likelihood"
    return jc.fit(FAMILIES[cell.family], x, method=method)


def pickands(cell):
    """Where it is all but on its bound, every interval covers it."""
    values = np.asarray(cell.copula.pickands(T))
    return np.where(values - np.maximum(T, T[::-1]) > 1e-4, values, np.nan)


def held_out(seed, x, cell):
    return jc.cross_validate(seed, cell.model, x, folds=5, **cell.options)


def mean_held_out(cell):
    """What cross-validation estimates depends on n, so take its mean over other samples."""
    return np.nanmean([held_out(0, x, cell).value for x in cell.draw(250, part=1)])


STUDIES = [
    FitCoverage(
        "fit of the larger catalogue",
        [
            Cell(n, tau, 5 if name == "factor" else 2, family=name)
            for name in FAMILIES
            for n, tau in ((100, 0.6), (1000, 0.45))
        ],
        fit,
        lambda cell: member(cell)._params(),
        draw=draw,
        most=2000,
    ),
    Level(
        "gof_test of the larger catalogue",
        [Cell(300, 0.45, family=name) for name in ("BB7", "Tawn")],
        lambda seed, x, cell: jc.gof_test(seed, FAMILIES[cell.family], x, n_resamples=99),
        draw=draw,
        most=2000,
    ),
    *(
        Coverage(
            f"pickands, {method}",
            varied([cell for cell in CONTINUOUS if cell.tau > 0] + SERIAL[:2], family="Gumbel"),
            lambda seed, x, cell, method=method: jc.pickands(x, T, method=method, **cell.options),
            pickands,
            most=2000,
        )
        for method in ("cfg", "pickands")
    ),
    Coverage(
        "cross_validate",
        [
            Cell(30, 0.5),
            Cell(100, 0.05),
            Cell(100, 0.2),
            Cell(100, 0.9),
            Cell(100, 0.5, columns="zeros", family="Frank"),
            SERIAL[1],
        ],
        held_out,
        mean_held_out,
        most=2000,
    ),
]
