"""Spectral p-values beside those from a million normal multipliers, at n = 300."""

import functools

import jaxcop as jc

from .common import chosen, header, options, row

N, GUMBEL, SKEWED = 300, jc.Gumbel(2.0), jc.khoudraji(jc.Gumbel(2.5), [0.7, 1.0])


def gof(key, x, **given):
    return jc.gof_test(key, jc.Gumbel, x, **given)


def equality(key, x, **given):
    return jc.equality_test(key, GUMBEL.sample(1, N), x, **given)


# True and false hypotheses, so that both the middle and the tail of the law are met.
STUDIES = {
    "Gumbel fits Gumbel(2)": (gof, GUMBEL),
    "Gumbel fits Gaussian(0.7)": (gof, jc.Gaussian(0.7)),
    "Gumbel fits Frank(3)": (gof, jc.Frank(3.0)),
    "Gumbel fits Gumbel(2), d = 4": (gof, jc.Gumbel(2.0, dim=4)),
    "Gumbel(2) is exchangeable": (jc.exchangeability_test, GUMBEL),
    "its Khoudraji form is exchangeable": (jc.exchangeability_test, SKEWED),
    "Gumbel(2) is radially symmetric": (jc.radial_symmetry_test, GUMBEL),
    "Gaussian(0.7) is max-stable": (jc.extreme_value_test, jc.Gaussian(0.7)),
    "Gumbel(2) equals Gumbel(1.7)": (equality, jc.Gumbel(1.7)),
}


def main():
    given = options(__doc__, resamples=10**6)
    header("hypothesis", "spectral", "multipliers", "gap, in Monte Carlo errors")
    for name, (test, copula) in chosen(STUDIES, given.only).items():
        run = functools.partial(test, 0, copula.sample(0, N))
        exact = float(run(method="spectral").pvalue)
        drawn = float(run(method="multiplier", n_resamples=given.resamples).pvalue)
        error = max(exact * (1 - exact) * given.resamples, 1) ** 0.5 / given.resamples
        row(name, f"{exact:.4g}", f"{drawn:.4g}", f"{(drawn - exact) / error:+.1f}")


if __name__ == "__main__":
    main()
