"""Bias, root mean squared error and coverage of each method of `fit`, at τ = 0.5."""

import functools

import numpy as np

import jaxcop as jc

from .common import chosen, header, options, over_samples, percent, row

FAMILIES = {f.__name__: f for f in (jc.Clayton, jc.Gumbel, jc.Frank, jc.Gaussian)}
METHODS = ("pseudo_likelihood", "tau", "rho", "cvm", "ks", "hellinger")


def draw(n, data_key, _, copula):
    return copula.sample(data_key, n)


def summary(family, method, x, truth):
    # Plain calls: one compilation serves the whole study.
    fits = [jc.fit(family, sample, method=method) for sample in x]
    error = np.array([fit.params for fit in fits])[:, 0] - truth
    low, high = np.array([fit.confidence_interval() for fit in fits])[..., 0].T
    covers = "none" if np.isnan(low).all() else percent((low <= truth) & (truth <= high))
    return f"{error.mean():+.3f}", f"{np.sqrt(np.mean(error**2)):.3f}", covers


def main():
    given, sizes = options(__doc__, samples=1000), (100, 500)
    header(
        "family",
        "method",
        *(f"{what}, n = {n}" for n in sizes for what in ("bias", "RMSE", "covers")),
    )
    for name, family in chosen(FAMILIES, given.only).items():
        copula = family.from_tau(0.5)
        truth = float(copula.corr[0, 1] if family is jc.Gaussian else copula.theta)
        data = [
            over_samples(functools.partial(draw, n), given.samples, copula, at_once=500)
            for n in sizes
        ]
        for method in METHODS:
            row(
                f"{name}({truth:.3g})",
                method,
                *(c for x in data for c in summary(family, method, x, truth)),
            )


if __name__ == "__main__":
    main()
