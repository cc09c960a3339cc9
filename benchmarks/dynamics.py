"""Fits of moving dependence at n = 2,000, beside rcopula's. Its GAS fit takes minutes."""

import numpy as np
from rcopula import GaussianCopula, dynamic

import jaxcop as jc

from .common import best, chosen, duration, header, machine, options, row, seconds
from .validity.areas.dynamics import dcc, gas
from .validity.cells import Cell

WORK = {
    "GAS, Gaussian": (gas, 2, lambda u: dynamic.fit_dynamic(u, GaussianCopula(0.0), driver="gas")),
    "DCC, Gaussian, d = 10": (dcc, 10, dynamic.fit_dcc),
}


def compare(name, draw, dim, theirs):
    x = draw(Cell(2000, 0.3, dim), 1)[0]

    def ours():
        return jc.fit(jc.Gaussian, x, dynamics=draw.__name__)

    first, warm = seconds(ours), best(ours)
    peer = seconds(lambda: theirs(np.asarray(jc.pseudo_observations(x), float)))
    row(name, *map(duration, (first, warm, peer)), f"{peer / warm:,.0f}×")


def main():
    given = options(__doc__)
    print(machine())
    header("fit, n = 2,000", "first call", "warm", "rcopula", "ratio")
    for name, work in chosen(WORK, given.only).items():
        compare(name, *work)


if __name__ == "__main__":
    main()
