"""`logpdf` with parameters for each of 100,000 rows, beside one copula for all. Warm, 32-bit."""

import time

import jax
import numpy as np

import jaxcop as jc

from .common import chosen, duration, header, machine, options, row
from .speed import data

N = 100_000
FAMILIES = {
    "Clayton": [2],
    "Gumbel": [2],
    "Frank": [5],
    "Joe": [2],
    "AMH": [0.6],
    "BB1": [0.7, 1.4],
    "BB6": [1.5, 1.4],
    "BB7": [1.6, 0.8],
    "BB8": [3, 0.8],
    "Gaussian": [0.6],
    "StudentT": [0.6, 4.5],
}


def cost(copula, u):
    """CPU time, which other work on the machine disturbs less than the time on the clock."""
    began = time.process_time()
    copula.logpdf(u).block_until_ready()
    return time.process_time() - began


def main():
    given = options(__doc__)
    print(machine())
    header("family", "one copula", "one for each row", "ratio")
    u = jax.device_put(data(N).astype(np.float32))
    spread = np.random.default_rng(0).uniform(0.8, 1.2, N)
    for name, values in chosen(FAMILIES, given.only).items():
        copulas = [getattr(jc, name)(*(v * scale for v in values)) for scale in (1, spread)]
        one, each = np.min([[cost(copula, u) for copula in copulas] for _ in range(30)], 0)
        row(name, duration(one), duration(each), f"{each / one:.1f}")


if __name__ == "__main__":
    main()
