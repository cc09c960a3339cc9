"""Coverage of the 95% intervals for measures of dependence, and of confidence bands."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtri

import jaxcop as jc

from .common import autoregression, chosen, header, options, over_samples, percent, row

GRID = np.array([(a, b) for a in np.arange(1, 10) / 10 for b in np.arange(1, 10) / 10])
MEASURES = {
    "Kendall's τ": lambda x: jc.kendall_tau(x[:, 0], x[:, 1]),
    "Spearman's ρ": lambda x: jc.spearman_rho(x[:, 0], x[:, 1]),
    **{f"ρ{'₁₂₃'[v - 1]}": functools.partial(jc.multivariate_rho, version=v) for v in (1, 2, 3)},
    "Blomqvist's β": lambda x: jc.blomqvist_beta(x[:, 0], x[:, 1]),
    "Hoeffding's Δ": lambda x: jc.hoeffding_delta(x[:, 0], x[:, 1]),
}


def population(copula):
    """The true values: exact where the copula gives them, else from 2 million draws."""
    u = copula.sample(1, 2_000_000)
    pair = u.at[:, 2].set(1)
    rho = copula.spearman_rho()[0, 1]
    return [
        copula.kendall_tau()[0, 1],
        rho,
        8 * (1 - u).prod(1).mean() - 1,
        8 * u.prod(1).mean() - 1,
        rho,
        4 * copula.cdf([0.5, 0.5, 1]) - 1,
        jnp.mean((copula.cdf(pair) - pair.prod(1)) ** 2),
    ]


def band_covers(n, coefficient, block_length, data_key, key, copula):
    """Each column is an AR(1) series, and the two have a Gaussian copula at every time."""
    x = autoregression(coefficient, ndtri(copula.sample(data_key, n + 1)))
    band = jc.confidence_band(key, x, GRID, block_length=block_length, n_resamples=499)
    truth = copula.cdf(GRID)
    return ((band.low <= truth + 1e-6) & (truth <= band.high + 1e-6)).all()


def measures(samples):
    copulas = (jc.Clayton(2.0, dim=3), jc.Gumbel(1.5, dim=3))
    data = [np.asarray(c.sample(0, 300 * samples)).reshape(-1, 300, 3) for c in copulas]
    header("measure, n = 300, d = 3", "Clayton(2)", "Gumbel(1.5)")
    for (name, measure), *truths in zip(MEASURES.items(), *map(population, copulas), strict=True):
        intervals = jax.jit(
            lambda x, f=measure: jax.lax.map(lambda x: f(x).confidence_interval(), x, batch_size=8)
        )
        ends = map(intervals, data)
        row(
            name,
            *(
                percent((low <= t) & (t <= high))
                for (low, high), t in zip(ends, truths, strict=True)
            ),
        )


def bands(samples):
    header("simultaneous band on a 9 × 9 grid, Gaussian(0.5)", "block_length", "covers")
    for n, coefficient, length in ((300, 0.0, None), (1000, 0.5, None), (1000, 0.5, "auto")):
        study = functools.partial(band_covers, n, coefficient, length)
        covered = over_samples(study, samples, jc.Gaussian(0.5), at_once=2)
        row(f"n = {n}, AR(1) coefficient {coefficient}", length, percent(covered))


def main():
    given = options(__doc__, samples=2000)
    for study in chosen({"measures": measures, "bands": bands}, given.only).values():
        study(given.samples)


if __name__ == "__main__":
    main()
