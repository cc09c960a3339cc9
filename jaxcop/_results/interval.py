"""Confidence intervals."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtri

from .._numerics.arrays import real
from .._numerics.programs import program
from .options import between


class Interval(NamedTuple):
    low: Array
    high: Array


def check_level(confidence_level: float) -> None:
    between("confidence_level", confidence_level, 0, 1)


@program
def normal_interval(value: Array, standard_error: Array, confidence_level: float) -> Interval:
    half = -ndtri((1 - real(confidence_level)) / 2) * standard_error
    return Interval(value - half, value + half)


@program(static="scales")
def rescaled_interval(
    value: Array, standard_error: Array, confidence_level: float, scales: tuple[str, ...]
) -> Interval:
    """Normal intervals, each made on a "linear", "log" or "fisher" scale and mapped back."""
    log, fisher = (np.array(scales, str) == name for name in ("log", "fisher"))

    def end(step: Array) -> Array:
        turn = jnp.tanh(step / jnp.where(fisher, 1 - value**2, 1))
        grown = value * jnp.exp(jnp.where(log, step, 0) / jnp.where(log, value, 1))
        return jnp.where(
            log, grown, jnp.where(fisher, (value + turn) / (1 + value * turn), value + step)
        )

    return Interval(*map(end, normal_interval(0 * value, standard_error, confidence_level)))
