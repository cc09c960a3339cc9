"""Bias, root mean squared error and coverage of each method of `fit`, at τ = 0.5."""

import functools
import itertools

import numpy as np

import jaxcop as jc

from .common import chosen, header, options, over_samples, percent, row

STUDIES = {
    f"{family.__name__} {method}": (family, method)
    for family in (jc.Clayton, jc.Gumbel, jc.Frank, jc.Gaussian)
    for method in ("pseudo_likelihood", "tau", "rho", "cvm", "ks", "hellinger")
}


@functools.cache
def samples(family, n, count):
    copula = family.from_tau(0.5)
    return over_samples(lambda data_key, _: copula.sample(data_key, n), count, at_once=500)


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
    for family, method in chosen(STUDIES, given.only).values():
        copula = family.from_tau(0.5)
        truth = float(copula.corr[0, 1] if family is jc.Gaussian else copula.theta)
        cells = (summary(family, method, samples(family, n, given.samples), truth) for n in sizes)
        row(f"{family.__name__}({truth:.3g})", method, *itertools.chain(*cells))


if __name__ == "__main__":
    main()
