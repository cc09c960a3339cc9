"""The tests that search: for a change point, and among all pairs of columns."""

import numpy as np

import jaxcop as jc

from ..cells import SERIAL, Cell
from ..studies import Level


def change_point(seed, x, cell):
    return jc.change_point_test(seed, x, n_resamples=19 if cell.n < 200 else 99, **cell.options)


def screen(seed, x, cell):
    return jc.pairwise_independence(seed, x)


class EachPair(Level):
    def read(self, result, cell):
        return np.mean(np.asarray(result.pvalue)[np.triu_indices(cell.d, 1)] <= 0.05)


CHANGES = [
    Cell(30, 0.95),
    Cell(200, 0.2),
    Cell(200, 0.7),
    Cell(200, -0.5, columns="zeros"),
    Cell(200, 0.5, 5, "20 values"),
    *SERIAL,
]
SCREENS = [
    Cell(30, 0.0, 5),
    Cell(30, 0.0, 5, "zeros"),
    *(Cell(300, 0.0, 5, columns) for columns in ("continuous", "5 values", "zeros", "capped")),
]
STUDIES = [
    Level("change_point_test", CHANGES, change_point, most=2000),
    EachPair("pairwise_independence", SCREENS, screen, most=1000),
]
