"""The families of docs/many-columns.md."""

import functools

import jax
import numpy as np

import jaxcop as jc

from ..cells import COLUMNS, Cell
from ..studies import Coverage, Level

TREES = {5: [[0, 1], [2, 3, 4]], 10: [[0, 1, 2], [3, 4, 5], [6, 7, 8, 9]]}


def family(cell):
    kind, name = cell.family.split(" ", 1)
    return jc.nested(getattr(jc, name), TREES[cell.d]) if kind == "nested" else jc.SkewT


@functools.cache
def member(cell):
    """A tree has the cell's τ in its groups, and 0.2 between. SkewT has it before the skewing."""
    if family(cell) is jc.SkewT:
        corr = np.where(np.eye(cell.d), 1, np.sin(np.pi / 2 * cell.tau))
        return jc.SkewT(corr, float(cell.family.split()[-1]), [-0.7] * cell.d)
    taus = [0.2] + [cell.tau] * len(TREES[cell.d])
    return family(cell)(family(cell).family.from_tau(taus).theta)


def draw(cell, count, part):
    x = np.asarray(member(cell).sample(part, count * cell.n), float)
    return COLUMNS[cell.columns](x.reshape(count, cell.n, cell.d))


@jax.jit  # which optimises the code, as a plain call on so few rows does not
def fit_skewed(x):
    return jc.fit(jc.SkewT, x)


def truth(cell):
    return member(cell)._params()


STUDIES = [
    Coverage(
        "fit of a hierarchy",
        [Cell(500, 0.5, 10, family="nested Gumbel")],
        lambda seed, x, cell: jc.fit(family(cell), x),
        truth,
        draw=draw,
        most=1000,
    ),
    Coverage(
        "fit of SkewT",
        [Cell(500, 0.4, 3, family=f"SkewT df {df}") for df in (4, 30)],
        lambda seed, x, cell: fit_skewed(x),
        truth,
        draw=draw,
        most=1000,
    ),
    Level(
        "gof_test of hierarchies and skewness",
        [Cell(500, 0.5, 5, family="nested Gumbel"), Cell(500, 0.4, family="SkewT df 3")],
        lambda seed, x, cell: jc.gof_test(seed, family(cell), x, n_resamples=99),
        draw=draw,
        most=1000,
    ),
]
