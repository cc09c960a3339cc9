"""The power of a sketched test beside that of the multiplier test, at the 5% level.

The data are Gumbel with τ = 0.5, with a small share of Frank rows that puts the power near one
half, where a loss would show most. Both tests have the same statistic. The multiplier test's
critical value is slow to find, so it is found once, from the first sample.
"""

import numpy as np

import jaxcop as jc

from .common import chosen, header, options, percent, row

CASES = {"d = 2": (100_000, 2, 0.023), "d = 5": (25_000, 5, 0.04)}


def sample(seed, n, d, share):
    gumbel, frank = (
        np.asarray(family.from_tau(0.5, dim=d).sample(2 * seed + k, n))
        for k, family in enumerate((jc.Gumbel, jc.Frank))
    )
    return np.where(np.random.default_rng(seed).random((n, 1)) < share, frank, gumbel)


def main():
    given = options(__doc__, samples=300)
    header("n", "d", "share of Frank", "sketch", "multipliers", "difference")
    for case in chosen(CASES, given.only).values():
        whole = jc.gof_test(0, jc.Gumbel, sample(0, *case), method="multiplier", n_resamples=4000)
        critical, rejected = np.quantile(whole.null_distribution, 0.95), []
        for seed in range(given.samples):
            x = sample(seed, *case)
            sketched = jc.gof_test(seed, jc.Gumbel, x, method="sketch")
            rejected.append([sketched.pvalue <= 0.05, sketched.statistic > critical])
        ours, theirs = np.array(rejected, float).T
        error = np.std(ours - theirs) / given.samples**0.5
        difference = f"{100 * np.mean(ours - theirs):.1f} ± {100 * error:.1f}"
        row(f"{case[0]:,}", case[1], f"{case[2]:.0%}", percent(ours), percent(theirs), difference)


if __name__ == "__main__":
    main()
