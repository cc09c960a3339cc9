"""NumPyro's families, and a likelihood that owes nothing to the package."""

import warnings

import numpy as np
from scipy import optimize

with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # NumPyro's own
    from numpyro import distributions as nd

__all__ = ["gumbel_terms", "jacobian", "maximum", "nd"]


def gumbel_terms(theta, u, v, flags=(0, 0)):
    """Each row's log-likelihood under Gumbel's copula, on the uniform scale, with censoring."""
    (s, t), x, y = flags, -np.log(u), -np.log(v)
    norm = (x**theta + y**theta) ** (1 / theta)
    c = np.exp(-norm)
    by_u, by_v = c / u * (x / norm) ** (theta - 1), c / v * (y / norm) ** (theta - 1)
    density = by_u * by_v / c * (1 + (theta - 1) / norm)
    s, t = np.broadcast_arrays(s, t, u)[:2]
    cases = {
        (0, 0): density,
        (1, 0): 1 - by_v,
        (-1, 0): by_v,
        (0, 1): 1 - by_u,
        (0, -1): by_u,
        (1, 1): 1 - u - v + c,
        (1, -1): v - c,
        (-1, 1): u - c,
        (-1, -1): c,
    }
    return np.log(np.select([(s == a) & (t == b) for a, b in cases], list(cases.values())))


def jacobian(f, at, step=1e-4):
    """(p, ...) by central differences, in proportion to each parameter."""
    moves = np.diag(step * abs(at))
    return np.array([(f(at + e) - f(at - e)) / (2 * e.sum()) for e in moves])


def maximum(f, near):
    """Of a sum of log-likelihoods, by a simplex."""
    options = {"xatol": 1e-7, "fatol": 1e-9, "maxfev": 10_000}
    found = optimize.minimize(
        lambda t: -f(near * t).sum(), np.ones(len(near)), method="Nelder-Mead", options=options
    )
    return near * found.x
