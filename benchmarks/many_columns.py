"""Nested and skew t fits beside the plain ones, at n = 2,000; and how often a tree is found.

First calls are for this process, so run it with no compilation cache. Set them beside the peer
script of `benchmarks.scripts`.
"""

import numpy as np

import jaxcop as jc

from .common import best, chosen, duration, header, machine, options, percent, row, seconds

TAUS = [0.2, 0.4, 0.45, 0.5, 0.55, 0.6]


def hierarchy(family):
    nested = jc.nested(family, np.arange(50).reshape(5, 10).tolist())
    return nested, family, nested(family.from_tau(TAUS).theta)


def skewed():
    corr = np.where(np.eye(5), 1, 0.6)
    return jc.SkewT, jc.StudentT, jc.SkewT(corr, 5.0, np.linspace(-0.7, -0.5, 5))


FITS = {
    **{
        f"nested {name}, 50 columns": lambda name=name: hierarchy(getattr(jc, name))
        for name in ("Gumbel", "Clayton", "Frank", "Joe")
    },
    "SkewT, 5 columns": skewed,
}


def fits(only):
    header("fit", "first call", "warm", "plain family", "ratio")
    for name, make in chosen(FITS, only).items():
        family, plain, copula = make()
        x = np.asarray(copula.sample(0, 2000))
        calls = [lambda f=f, x=x: jc.fit(f, x) for f in (family, plain)]
        first, _ = map(seconds, calls)
        own, other = (best(call, 1.0) for call in calls)
        row(name, *map(duration, (first, own, other)), f"{own / other:.0f}")


def trees(count):
    header("500 rows, 12 columns", "tree found")
    sectors = np.arange(12).reshape(3, 4).tolist()
    cases = {
        "τ = 0.5 in three sectors, 0.2 between": 0.5,
        "0.3 and 0.2": 0.3,
        "0.2 throughout": 0.2,
    }
    for name, tau in cases.items():
        copula = jc.nested(jc.Gumbel, sectors, 1 / (1 - np.array([0.2, tau, tau, tau])))
        samples = np.asarray(copula.sample(0, 500 * count)).reshape(count, 500, 12)
        truth = sectors if tau > 0.2 else list(range(12))
        row(name, percent([jc.learn_tree(x) == truth for x in samples]))


if __name__ == "__main__":
    given = options(__doc__, samples=200)
    print(machine())
    fits(given.only)
    if chosen({"learn_tree": None}, given.only):
        trees(given.samples)
