"""The extreme-value, Archimedean and equality tests, which break ties by a fitted copula."""

import numpy as np

import jaxcop as jc

from ..cells import SERIAL, Cell, varied
from ..studies import Level

CELLS = [
    Cell(30, 0.95),
    Cell(100, 0.2),
    Cell(100, 0.9),
    Cell(300, 0.5, columns="20 values"),
    Cell(300, 0.8, columns="5 values"),
    Cell(100, 0.5, columns="zeros"),
    Cell(100, 0.2, columns="capped"),
]
IN_TIME = varied(SERIAL, family="Gumbel")


def test(f):
    return lambda seed, x, cell: f(seed, x, n_resamples=19, **cell.options)


def two(other):
    """Pairs of independent samples, the second with `other` columns, or else with the same."""

    def draw(cell, count, part):
        second = cell._replace(columns=other or cell.columns)
        return np.stack([cell.draw(count, part), second.draw(count, part + 1)], 1)

    return draw


def equality(seed, x, cell):
    return jc.equality_test(seed, *x, n_resamples=19, **cell.options)


STUDIES = [
    Level(
        "extreme_value_test",
        varied([*CELLS, Cell(100, 0.5, 5)], family=["Gumbel", "Galambos", "Gumbel", "Gumbel"])
        + IN_TIME,
        test(jc.extreme_value_test),
        most=2000,
    ),
    Level(
        "archimedean_test",
        varied(CELLS, family=["Frank", "Clayton", "Gumbel", "Gumbel"]) + IN_TIME,
        test(jc.archimedean_test),
        most=2000,
    ),
    Level(
        "equality_test",
        [*CELLS[:4], Cell(30, 0.5, 5), *SERIAL],
        equality,
        draw=two(None),
        most=2000,
    ),
    Level("equality_test, one table tied", [CELLS[5]], equality, draw=two("continuous"), most=2000),
]
