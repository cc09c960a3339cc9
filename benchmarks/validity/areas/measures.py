"""Measures of dependence."""

import functools

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

from ..cells import COLUMNS


@functools.lru_cache(4)
def population(cell):
    """2¹⁷ quasi-random rows, on which a measure's error is a fraction of any sample's."""
    w = qmc.Sobol(cell.d, seed=0).random_base2(17).clip(1e-7, 1 - 1e-7)
    if cell.family != "Gaussian":
        return COLUMNS[cell.columns](np.asarray(cell.copula.inverse_rosenblatt(w), float))
    corr = np.where(np.eye(cell.d), 1, np.sin(np.pi / 2 * cell.tau))
    return COLUMNS[cell.columns](ndtr(ndtri(w) @ np.linalg.cholesky(corr).T))
