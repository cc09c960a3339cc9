"""`gof_test` of the true family. Each family and size compiles anew, so cells share them."""

import jaxcop as jc

from ..cells import SERIAL, Cell, varied
from ..studies import Level, PooledLevel


def test(replicates):
    return lambda seed, x, cell: jc.gof_test(
        seed, cell.model, x, n_resamples=replicates, **cell.options
    )


CONTINUOUS = [
    *(Cell(30, tau, family="Clayton") for tau in (0.05, 0.5, 0.95)),
    Cell(30, -0.7),
    *(Cell(50, tau, family="Clayton") for tau in (0.05, 0.8)),
    *(Cell(100, tau, family="Gumbel") for tau in (0.05, 0.35, 0.9)),
    *(Cell(300, tau, family="Clayton") for tau in (0.05, 0.6, 0.9)),
    Cell(300, -0.5),
    Cell(3000, 0.05, family="Frank"),
    Cell(300, 0.1, 4, family="Clayton"),
    Cell(30, 0.05, 5, family="Frank"),
    Cell(100, 0.2, 5),
    Cell(600, 0.3, 9, family="Clayton"),
]
TIED = [
    Cell(30, 0.05, columns="5 values", family="Frank"),
    Cell(30, 0.8, columns="20 values", family="Frank"),
    Cell(30, 0.5, columns="zeros", family="Frank"),
    Cell(100, 0.9, columns="zeros", family="Gumbel"),
    Cell(100, 0.2, columns="capped", family="Gumbel"),
    Cell(100, 0.5, columns="5 values", family="Gumbel"),
    Cell(300, 0.5, columns="zeros", family="Clayton"),
    Cell(300, 0.5, columns="20 values", family="Clayton"),
    Cell(300, 0.95, columns="capped", family="Clayton"),
]
LARGE = [
    Cell(3000, 0.85, family="Frank"),
    Cell(3000, 0.95, family="Frank"),
    Cell(3000, -0.5, columns="5 values", family="Frank"),
    Cell(100, 0.9, 5, family="Frank"),
    Cell(100, 0.5, 5, "zeros", family="Frank"),
    Cell(100, 0.5, 30, family="Frank"),
    Cell(100, 0.05, 30, family="Frank"),
    Cell(300, 0.05, 30, family="Frank"),
]
IN_TIME = varied(
    [*SERIAL, *varied(SERIAL[1:2] * 2, columns=["zeros", "20 values"])], family="Clayton"
)

STUDIES = [
    Level("gof_test", CONTINUOUS, test(19), most=3000),
    Level("gof_test, ties", TIED, test(19), most=3000),
    PooledLevel("gof_test, large tables", LARGE, test(2), most=3000),
    Level("gof_test, rows in time", IN_TIME, test(19), most=3000),
]
