"""The parameters of dependence that moves. Each study follows one of them."""

import functools
import zlib

import numpy as np

import jaxcop as jc

from ..cells import Cell
from ..studies import Coverage

A, B, DF = 0.05, 0.9, 6


def generator(cell, part):
    return np.random.default_rng([zlib.crc32(repr(tuple(cell)).encode()), part])


def correlation(cell):
    return np.sin(np.pi / 2 * cell.tau)


def gas(cell, count, part=0):
    """A Gaussian pair whose correlation follows its score."""
    x = generator(cell, part).normal(size=(cell.n, 2, count))
    f = level = np.arctanh(correlation(cell))
    for row in x:
        r, first = np.tanh(f), row[0]
        row[1] = second = r * first + row[1] / np.cosh(f)
        score = r + ((1 + r * r) * first * second - r * (first**2 + second**2)) / (1 - r * r)
        f = level + B * (f - level) + A * score
    return x.transpose(2, 0, 1)


def dcc(cell, count, part=0):
    rng, df = generator(cell, part), DF if cell.family == "StudentT" else np.inf
    x = rng.normal(size=(cell.n, count, cell.d))
    if df < np.inf:
        x /= np.sqrt(rng.chisquare(df, (cell.n, count, 1)) / df)
    q = target = np.where(np.eye(cell.d), 1, correlation(cell))
    for row in x:
        row[:] = (np.linalg.cholesky(q) @ row[..., None])[..., 0] / q.diagonal(0, -2, -1) ** 0.5
        q = (1 - A - B) * target + A * (1 - 2 / df) * row[:, None] * row[..., None] + B * q
    return x.swapaxes(0, 1)


@functools.cache
def samples(draw, cell, count, part):
    return draw(cell, count, part)


FITS = {}  # the studies of one model share their samples, and so their fits


def fitted(dynamics, seed, x, cell):
    if (key := (dynamics, seed, cell)) not in FITS:
        FITS[key] = jc.fit(cell.model, x, dynamics=dynamics)._lean()
    return FITS[key]


def truth(name, cell):
    pairs = [correlation(cell) if name == "corr" else np.nan] * (cell.d * (cell.d - 1) // 2)
    rest = {"df": DF} if cell.family == "StudentT" else {}
    return pairs + [v if k == name else np.nan for k, v in (rest | {"a": A, "b": B}).items()]


CELLS = {
    gas: [Cell(2000, 0.3), Cell(2000, -0.7)],
    dcc: [Cell(2000, 0.3), Cell(2000, 0.5, 3, family="StudentT")],
}
STUDIES = [
    Coverage(
        f"{draw.__name__}: {name}",
        cells,
        functools.partial(fitted, draw.__name__),
        functools.partial(truth, name),
        draw=functools.partial(samples, draw),
        most=1000,
    )
    for draw, cells in CELLS.items()
    for name in ("corr", "a", "b")
]
