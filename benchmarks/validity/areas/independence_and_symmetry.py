"""The tests of independence, of symmetry, of quadrant dependence and of a density."""

import jaxcop as jc

from ..cells import SERIAL, Cell, varied
from ..studies import Level, PooledLevel


def called(test, replicates=19):
    return lambda seed, x, cell: test(seed, x, n_resamples=replicates, **cell.options)


def one_series(seed, x, cell):
    return jc.serial_independence_test(seed, x[:, 0], n_resamples=39)


def density(seed, x, cell):
    return jc.density_test(seed, cell.copula, x, n_resamples=19)


FREE = [
    Cell(30, 0.0),
    Cell(30, 0.0, columns="5 values"),
    Cell(100, 0.0, columns="zeros"),
    Cell(300, 0.0),
]
FREE_IN_TIME = varied([*SERIAL, SERIAL[1]._replace(columns="zeros")], tau=0.0)
SYMMETRIC = [
    Cell(30, 0.05),
    Cell(30, 0.5, columns="5 values"),
    Cell(100, 0.9),
    Cell(100, 0.5, columns="zeros"),
    Cell(100, 0.8, columns="capped"),
    Cell(100, -0.5, columns="20 values"),
    Cell(1000, 0.8, columns="5 values"),
    Cell(1000, 0.5, columns="capped"),
    Cell(1000, 0.5, columns="zeros"),
    Cell(100, 0.5, 5),
    Cell(300, 0.5, 5, "zeros"),
    Cell(300, 0.5, 5, "20 values"),
    Cell(300, 0.2),
    Cell(300, 0.95),
    *SERIAL,
    SERIAL[1]._replace(columns="zeros"),
]

STUDIES = [
    Level(
        "independence_test",
        [*FREE, Cell(100, 0.0, 5, "zeros"), *FREE_IN_TIME],
        called(jc.independence_test),
    ),
    PooledLevel("independence_test, wide", [Cell(100, 0.0, 30)], called(jc.independence_test, 2)),
    Level(
        "dependogram",
        [Cell(30, 0.0, 5), Cell(100, 0.0, 3, "zeros")],
        called(jc.dependogram, 39),
    ),
    Level("serial_independence_test", FREE[:2], one_series),
    Level(
        "quadrant_dependence_test",
        [*FREE, *FREE_IN_TIME],
        called(jc.quadrant_dependence_test),
    ),
    Level("exchangeability_test", SYMMETRIC, called(jc.exchangeability_test)),
    Level("radial_symmetry_test", SYMMETRIC, called(jc.radial_symmetry_test)),
    Level(
        "density_test",
        [Cell(30, 0.95), Cell(100, -0.5), Cell(100, 0.5, columns="zeros")],
        density,
    ),
]
