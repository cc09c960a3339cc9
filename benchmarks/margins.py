"""Warm times of `fit_joint`, with its errors, beside rcopula's full likelihood without them."""

import numpy as np
import rcopula as rc
from scipy import stats

import jaxcop as jc

from .common import best, duration, header, machine, options, row

MARGINS = {
    "Lomax": (stats.lomax(1.5, scale=14_000), stats.lomax(2.5, scale=14_000)),
    "gamma, lognormal": (stats.gamma(2, scale=1e4), stats.lognorm(1, scale=1e4)),
}


def compared(name, laws, n):
    x = np.asarray(jc.Joint(jc.Gumbel(1.5), laws).sample(0, n), float)
    margins = [(law.dist, {"loc": 0}) for law in laws]
    start = rc.CopulaDistribution(rc.GumbelCopula(1.5), list(laws))

    def ours():
        return jc.fit_joint(jc.Gumbel, x, margins, method="full")

    def theirs():
        return rc.fit_joint(start, x, method="ml", margin_kwargs=[{"floc": 0}] * 2)

    gain = float(ours().log_likelihood) - theirs().loglik
    own, peer = best(lambda: ours().standard_error), best(lambda: theirs().loglik)
    row(name, duration(own), duration(peer), f"{peer / own:.1f}×", f"{gain:+.2f}")


def main():
    given = options(__doc__, n=1500)
    print(machine())
    header("margins", "jaxcop", "rcopula", "ratio", "log-likelihood, ours less theirs")
    for name, laws in MARGINS.items():
        compared(name, laws, given.n)


if __name__ == "__main__":
    main()
