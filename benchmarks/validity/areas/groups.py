"""`independence_test` between two groups, each of which is a sample of the cell."""

import numpy as np

import jaxcop as jc

from ..cells import Cell
from ..studies import Level

CELLS = [
    Cell(30, 0.9),
    Cell(100, 0.5, 5),
    Cell(100, 0.5, columns="5 values"),
    Cell(100, 0.5, columns="zeros"),
    Cell(200, 0.5, rows="AR 0.7"),
]


def draw(cell, count, part):
    return np.concatenate([cell.draw(count, part), cell.draw(count, part + 1)], 2)


def test(seed, x, cell):
    groups = np.arange(2 * cell.d).reshape(2, -1).tolist()
    return jc.independence_test(seed, x, groups=groups, n_resamples=19, **cell.options)


STUDIES = [Level("independence_test, groups", CELLS, test, draw=draw, most=2000)]
