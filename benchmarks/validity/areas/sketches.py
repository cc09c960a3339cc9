"""Tests of 100,000 rows, whose null law comes from a sketch."""

import jax

import jaxcop as jc

from ..cells import Cell
from ..studies import Level

PAIR = Cell(100_000, 0.5, family="Gumbel")


def one_by_one(cell, count, part):
    return (cell.draw(1, part + i)[0] for i in range(count))


def gof(seed, x, cell):
    return jc.gof_test(seed, cell.model, x, n_resamples=199)


def gof_in_64_bits(seed, x, cell):
    with jax.enable_x64(True):
        return jax.device_get(gof(seed, x, cell))


def exchangeable(seed, x, cell):
    return jc.exchangeability_test(seed, x, n_resamples=199)


STUDIES = [
    Level("sketched gof_test", [PAIR, PAIR._replace(d=5)], gof, draw=one_by_one, most=1000),
    Level("sketched gof_test, 64-bit", [PAIR], gof_in_64_bits, draw=one_by_one, most=1000),
    Level("sketched exchangeability_test", [PAIR], exchangeable, draw=one_by_one, most=1000),
]
