"""Bootstraps of ever new functions: the memory maps that they take must stop growing."""

import gc
from pathlib import Path

import jaxcop as jc

from .common import duration, header, machine, options, row, seconds


def memory_maps():
    gc.collect()
    return len(Path("/proc/self/maps").read_text().splitlines())


def main():
    given = options(__doc__, n=50, lambdas=100)
    print(machine())
    x = jc.Clayton(2.0).sample(0, given.n)
    header("bootstraps", "memory maps", "the last took")
    for k in range(1, given.lambdas + 1):
        time = seconds(lambda k=k: jc.bootstrap(0, lambda x: k * x.mean(), x, n_resamples=16))
        if k % 20 == 0:
            row(k, memory_maps(), duration(time))


if __name__ == "__main__":
    main()
