"""Wide elliptical fits with their printed errors, warm, beside rcopula's inversion of τ.

rcopula's standard errors take many times as long as its estimate, and are timed with `--errors 1`.
"""

import functools
import resource

import numpy as np
import rcopula as rc

import jaxcop as jc

from .common import best, chosen, duration, header, machine, options, row, seconds

FACTORS = jc.structured(jc.StudentT, "factor", factors=2)
ROWS = {  # in the order of their memory
    "Gaussian, 1,500 × 100": (jc.Gaussian, 1500, 100),
    "StudentT, 1,500 × 50": (jc.StudentT, 1500, 50),
    "StudentT, 1,500 × 100": (jc.StudentT, 1500, 100),
    "two factors, 1,500 × 50": (FACTORS, 1500, 50),
    "StudentT, 100,000 × 10": (jc.StudentT, 100_000, 10),
}


def table(n, d):
    """From a t law with two factors and 5 degrees of freedom."""
    rng = np.random.default_rng(0)
    normal = rng.normal(size=(n, 2)) @ rng.uniform(-0.3, 1, (2, d)) + rng.normal(size=(n, d))
    return normal / np.sqrt(rng.chisquare(5, (n, 1)))


def printed(family, x):
    return str(jc.fit(family, x))


def theirs(x, errors):
    family = rc.StudentCopula(dim=x.shape[1], dispstr="un")
    rc.fit(family, rc.pseudo_obs(x), method="itau.mpl", estimate_variance=bool(errors))


def main():
    given = options(__doc__, errors=0)
    print(machine())
    header("fit", "first", "warm", "peak memory so far", "rcopula", "ratio")
    for name, (family, n, d) in chosen(ROWS, given.only).items():
        ours = functools.partial(printed, family, x := table(n, d))
        first, warm = seconds(ours), best(ours, 1.0)
        peak, beside = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20, ("", "")
        if family is jc.StudentT and d > 10:
            peer = seconds(functools.partial(theirs, x, given.errors))
            beside = duration(peer), f"{peer / warm:.1f}×"
        row(name, duration(first), duration(warm), f"{peak:.1f} GB", *beside)


if __name__ == "__main__":
    main()
