"""Coverage of `fit`, and the level of `gof_test`, for the six main families at τ = 0.5."""

import functools

import jaxcop as jc

from .common import chosen, header, options, over_samples, percent, rounded, row

FAMILIES = {
    f.__name__: f for f in (jc.Gumbel, jc.Clayton, jc.Gaussian, jc.Frank, jc.Joe, jc.StudentT)
}


def run(family, n, method, resamples, data_key, key, copula, levels):
    x = rounded(copula.sample(data_key, n), levels)
    return jc.gof_test(key, family, x, method=method, n_resamples=resamples)


def main():
    given = options(__doc__, samples=2000, n=300, multipliers=999, refits=39)
    header(
        "family",
        "95% interval covers",
        "multiplier",
        "parametric",
        "parametric, 20 values a column",
        "failed refits",
    )
    for name, family in chosen(FAMILIES, given.only).items():
        copula = family.from_tau(0.5)
        truth = (
            [copula.corr[0, 1], *([copula.df] if family is jc.StudentT else [])]
            if hasattr(copula, "corr")
            else [copula.theta]
        )
        linear = functools.partial(run, family, given.n, "multiplier", given.multipliers)
        refit = functools.partial(run, family, given.n, "parametric", given.refits)
        results = [
            over_samples(f, given.samples, copula, levels, at_once=4)
            for f, levels in ((linear, 0), (refit, 0), (refit, 20))
        ]
        low, high = results[0].fit.confidence_interval()
        covers = [
            percent((low[:, k] <= value) & (value <= high[:, k])) for k, value in enumerate(truth)
        ]
        failed = sum(int(result.n_failed.sum()) for result in results)
        row(
            name, ", ".join(covers), *(percent(result.pvalue <= 0.05) for result in results), failed
        )


if __name__ == "__main__":
    main()
