"""What padding costs: warm calls at the first n of a size class, beside the same calls unpadded."""

import functools
from unittest import mock

import numpy as np

import jaxcop as jc
from jaxcop._ranks import gate
from jaxcop._runtime.budget import size_class

from .common import chosen, duration, header, machine, options, row, seconds
from .speed import data, gof

CALLS = {
    "kendall_tau": jc.kendall_tau,
    "Gumbel fit": functools.partial(jc.fit, jc.Gumbel),
    "multiplier test": gof(jc.Gumbel, method="multiplier"),
    "parametric test": gof(jc.Gumbel, method="parametric"),
}
SIZES = 801, 1025, 3201  # padded by 28%, which is the most; or for a test's fit, by 100%


def warm(f, x):
    """The best times with padding and without. They take turns, so that noise meets both."""

    def both():
        padded = seconds(lambda: f(x))
        with mock.patch.multiple(gate, size_class=int, coarse_class=int):
            return padded, seconds(lambda: f(x))

    both()
    return np.min([both() for _ in range(int(np.clip(3 / sum(both()), 8, 200)))], 0)


def main():
    given = options(__doc__)
    print(machine())
    header("call", "n", "padded to", "time", "unpadded", "ratio")
    for name, f in chosen(CALLS, given.only).items():
        for n in SIZES:
            padded, exact = warm(f, data(n))
            times = duration(padded), duration(exact), f"{padded / exact:.2f}"
            row(name, f"{n:,}", f"{size_class(n):,}", *times)


if __name__ == "__main__":
    main()
