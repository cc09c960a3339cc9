"""Nodes and weights on the unit interval and cube, as NumPy constants."""

import numpy as np

from .arrays import tabulated

Rule = tuple[np.ndarray, np.ndarray]


@tabulated
def gauss(size: int) -> Rule:
    """Gauss–Legendre on (0, 1)."""
    nodes, weights = np.polynomial.legendre.leggauss(size)
    return (nodes + 1) / 2, weights / 2


@tabulated
def tanh_sinh(size: int, edge: float) -> Rule:
    """The double-exponential rule on [edge, 1 − edge], for singular end points."""
    reach = np.arcsinh(np.log((1 - edge) / edge) / np.pi)
    t = np.linspace(-reach, reach, size)
    nodes = 1 / (1 + np.exp(-np.pi * np.sinh(t)))
    weights = np.cosh(t) / np.cosh(np.pi / 2 * np.sinh(t)) ** 2
    return nodes, weights / weights.sum()


@tabulated
def chebyshev_fit(size: int) -> Rule:
    """Chebyshev's nodes on [0, 1], with its ends, and the matrix from values to coefficients."""
    nodes = np.polynomial.chebyshev.chebpts2(size)
    return (nodes + 1) / 2, np.linalg.inv(np.polynomial.chebyshev.chebvander(nodes, size - 1))


def lattice(axis: np.ndarray, dim: int) -> np.ndarray:
    """All points with coordinates from `axis`, (dim, len(axis)**dim), last axis fastest."""
    return np.stack(np.meshgrid(*[axis] * dim, indexing="ij")).reshape(dim, -1)


def product(rule: Rule, dim: int) -> Rule:
    """A rule on the cube, with nodes (dim, m)."""
    return lattice(rule[0], dim), lattice(rule[1], dim).prod(0)


def midpoints(size: int) -> np.ndarray:
    return (np.arange(size) + 0.5) / size


@tabulated
def sobol(size: int, dim: int) -> Rule:
    """Scrambled Sobol points (dim, size), always the same ones, with equal weights."""
    from scipy.stats import qmc  # slow to import, and seldom needed

    points = qmc.Sobol(dim, bits=22, seed=np.random.default_rng(0)).random(size) + 2.0**-23
    return points.T, np.full(size, 1 / size)


def spread(size: int, dim: int) -> np.ndarray:
    """`size` points that fill the cube evenly: a square grid of midpoints, or Sobol's."""
    return lattice(midpoints(round(size**0.5)), 2) if dim == 2 else sobol(size, dim)[0]
