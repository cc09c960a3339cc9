"""Confidence intervals."""

from typing import NamedTuple

import jax
from jax import Array
from jax.scipy.special import ndtri

from .._numerics.arrays import real
from .options import between


class Interval(NamedTuple):
    low: Array
    high: Array


def check_level(confidence_level: float) -> None:
    between("confidence_level", confidence_level, 0, 1)


@jax.jit
def normal_interval(value: Array, standard_error: Array, confidence_level: float) -> Interval:
    half = -ndtri((1 - real(confidence_level)) / 2) * standard_error
    return Interval(value - half, value + half)
