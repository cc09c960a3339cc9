"""The kinds of data on the map, and samples of them."""

import functools
import zlib
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter
from scipy.special import ndtr, ndtri
from scipy.stats import rankdata

import jaxcop as jc

# What each kind of column does to a uniform one.
COLUMNS = {
    "continuous": lambda u: u,
    "20 values": lambda u: np.floor(20 * u),
    "10 values": lambda u: np.floor(10 * u),
    "5 values": lambda u: np.floor(5 * u),
    "zeros": lambda u: np.maximum(u - 0.6, 0),
    "capped": lambda u: np.minimum(u, 0.8),
}
_CHUNK = 2**15  # rows that a copula gives at a time, so that it compiles once


class Cell(NamedTuple):
    n: int
    tau: float  # of each pair of columns, before any rounding
    d: int = 2
    columns: str = "continuous"
    rows: str = "independent"  # or "AR 0.3", "AR 0.7", "GARCH"
    family: str = "Gaussian"  # a name in jaxcop

    @property
    def model(self):
        """The family, rotated if it has no negative dependence of its own."""
        family = getattr(jc, self.family)
        signed = self.family in ("Gaussian", "StudentT", "Frank", "Plackett")
        return family if signed or self.tau >= 0 else jc.rotate(family, 90)

    @property
    def copula(self):
        """That of every row, also where the rows depend on each other."""
        return _copula(self._replace(n=0, columns="", rows=""))

    @property
    def options(self):
        """What a user who knows that the rows are in time would pass."""
        return {} if self.rows == "independent" else {"block_length": "auto"}

    def draw(self, count, part=0):
        """Samples (count, n, d). Each `part` is independent of the others."""
        rng = np.random.default_rng([zlib.crc32(repr(tuple(self)).encode()), part])
        return COLUMNS[self.columns](_uniforms(self, rng, count))


@functools.cache
def _copula(cell):
    return cell.model.from_tau(cell.tau, **({"dim": cell.d} if cell.d > 2 else {}))


def _noise(rows, rng, count, n, d):
    """Independent columns, each a stationary series with standard normal margins."""
    if rows == "independent":
        return rng.normal(size=(count, n, d))
    z = rng.normal(size=(count, n + 200, d))
    if rows.startswith("AR"):
        a = float(rows.split()[1])
        return lfilter([(1 - a * a) ** 0.5], [1, -a], z, axis=1)[:, 200:]
    variance = np.ones((count, d))
    for step in z.transpose(1, 0, 2):
        step *= variance**0.5
        variance = 0.05 + 0.1 * step**2 + 0.85 * variance
    return ndtri(rankdata(z[:, 200:]) / (count * n * d + 1)).reshape(count, n, d)


def _uniforms(cell, rng, count):
    shape = count, cell.n, cell.d
    if cell.family == "Gaussian":
        corr = np.where(np.eye(cell.d), 1, np.sin(np.pi / 2 * cell.tau))
        return ndtr(_noise(cell.rows, rng, *shape) @ np.linalg.cholesky(corr).T)
    chunks = -(-count * cell.n // _CHUNK)
    if cell.rows == "independent":
        parts = [cell.copula.sample(int(k), _CHUNK) for k in rng.integers(2**31, size=chunks)]
    else:
        w = np.resize(ndtr(_noise(cell.rows, rng, *shape)), (chunks, _CHUNK, cell.d))
        parts = [cell.copula.inverse_rosenblatt(part) for part in w.clip(1e-7, 1 - 1e-7)]
    return np.concatenate(parts, dtype=float)[: count * cell.n].reshape(shape).clip(0, 1 - 1e-9)


# The corners, and a sample of the inside.
CONTINUOUS = [
    *(Cell(n, tau) for n in (30, 3000) for tau in (0.05, 0.95)),
    Cell(30, 0.5),
    Cell(30, -0.7),
    Cell(100, 0.2),
    Cell(100, 0.9),
    Cell(300, -0.5),
    Cell(300, 0.7),
]
TIED = [
    Cell(30, 0.05, columns="5 values"),
    Cell(300, 0.95, columns="5 values"),
    Cell(3000, 0.5, columns="5 values"),
    Cell(30, 0.8, columns="20 values"),
    Cell(300, -0.5, columns="20 values"),
    Cell(30, 0.5, columns="zeros"),
    Cell(100, 0.9, columns="zeros"),
    Cell(3000, 0.05, columns="zeros"),
    Cell(100, 0.2, columns="capped"),
    Cell(300, 0.95, columns="capped"),
]
WIDE = [
    Cell(30, 0.05, 5),
    Cell(100, 0.9, 5),
    Cell(300, 0.5, 5, "5 values"),
    Cell(100, 0.5, 30),
    Cell(300, 0.05, 30, "zeros"),
]
SERIAL = [Cell(1000, 0.5, rows=rows) for rows in ("AR 0.3", "AR 0.7", "GARCH")]
PAIRS = CONTINUOUS + TIED


def varied(cells, **choices):
    """The cells with some fields replaced. A list of values is dealt out among them in turn."""
    lists = {k: v if isinstance(v, list) else [v] for k, v in choices.items()}
    changed = (
        cell._replace(**{k: v[i % len(v)] for k, v in lists.items()})
        for i, cell in enumerate(cells)
    )
    return list(dict.fromkeys(changed))
