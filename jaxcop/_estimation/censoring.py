"""Censored values: a user's flags, and the margins of Kaplan and Meier (1958).

A flag is 1 where the true value lies above the one recorded, −1 where it lies below, and else 0.
"""

import numbers
from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._numerics.arrays import eps, index, real
from .._numerics.stable import interior
from .._ranks.columns import TableLike
from .._ranks.gate import Data
from .._ranks.sample import Sample
from .._runtime.trees import is_traced

_UNSOUND = 2  # stands for a traced flag that would have raised


def _places(censored: TableLike, given: tuple[str, ...] | None, k: int, data: Data) -> list[int]:
    """The column of the data that each of k columns of flags is for. A label wins over a place."""
    names, d = data.names or (), data.sample.dim
    if isinstance(censored, Mapping):
        places = [names.index(str(key)) if str(key) in names else key for key in censored]
        for place in places:
            if not (isinstance(place, numbers.Integral) and 0 <= int(place) < d):
                known = ", ".join(names) or f"0 to {d - 1}"
                raise ValueError(f"censored names the column {place!r}, but x has {known}.")
        if len(set(places)) < k:
            raise ValueError("censored names one column twice.")
        return places
    if given and given != names and set(given) <= set(names):
        return [names.index(name) for name in given]
    if k != d:
        raise ValueError(
            f"censored must have a column for each of the {d} of x, and has {k}. For some of "
            "them, pass a dict, as in censored={0: flags}."
        )
    return list(range(d))


def read_censored(censored: TableLike, data: Data) -> Array:
    """The flags (d, size), from a table like the data or a dict by column."""
    values, names = data.beside(censored, "censored")
    places, sample = _places(censored, names, len(values), data), data.sample
    if is_traced(values, sample):
        flags = jnp.zeros((sample.dim, sample.size)).at[np.array(places)].set(real(values))
        return index(jnp.where((flags == 0) | (abs(flags) == 1), flags, _UNSOUND))
    found = np.zeros((sample.dim, sample.size), np.int32)
    used = np.arange(sample.size) < data.n
    used &= True if sample.weights is None else jax.device_get(sample.weights) > 0
    for j, column in zip(places, jax.device_get(values), strict=True):
        if len(wrong := column[~np.isin(column, (0, 1, -1))]):
            raise ValueError(
                "censored must hold 0 or False for an exact value, 1 or True for 'at least this', "
                f"and -1 for 'at most this'. {data.source.label(j)} has the flag {wrong[0]:g}."
            )
        if column[used].all():
            raise ValueError(
                f"{data.source.label(j)} is censored in every row, so nothing places its values. "
                "A flag of 1 or True marks a censored value, not an observed one."
            )
        found[j] = column
    return jax.device_put(found)


def require_one_side(flags: Array, data: Data) -> None:
    if is_traced(flags):
        return
    for j, column in enumerate(jax.device_get(flags)):
        if column.min() < 0 < column.max():
            raise ValueError(
                f"{data.source.label(j)} is censored from both sides, and Kaplan-Meier margins "
                "take one. Give it a parametric margin in fit_joint."
            )


def is_sound(sample: Sample, flags: Array) -> Array:
    """(d,) False for a traced column that would have raised."""
    flags, exact = jnp.where(sample.live, flags, 0), sample.sum(real(flags == 0)) > 0
    return exact & (flags.max(1) - flags.min(1) <= 1) & (flags.max(1) < _UNSOUND)


def _from_below(sample: Sample, censored: Array) -> Array:
    """`levels` under right censoring. A censored row is at risk at its own value."""
    before, after = sample._sums_below(sample.weigh(real(~censored)))
    events, at_risk = after - before, sample.total - sample.spans[0]
    hazard = events / jnp.where(events > 0, jnp.maximum(at_risk, events), 1)
    once = sample.ordinal == sample.low  # in each run of ties
    logs = jnp.where(once, jnp.log1p(-jnp.minimum(hazard, 1 - eps())), 0)
    low, high = (-jnp.expm1(side) for side in sample._sums_below(logs))
    return jnp.stack([jnp.where(censored, high, low), jnp.where(censored, 1, high)])


def levels(sample: Sample, flags: Array) -> Array:
    """(2, d, size) the range of the estimated cdf in which each true value lies."""
    mirrored = 1 - _from_below(sample.reflected(), flags < 0)[::-1]
    left = (jnp.where(sample.live, flags, 0) < 0).any(1, keepdims=True)
    return jnp.where(left, mirrored, _from_below(sample, flags > 0))


def rescaled(sample: Sample, level: Array) -> Array:
    """From a level of the cdf to a pseudo-observation, as from (rank − ½)/n to rank/(n + 1)."""
    return interior((sample.total * level + 0.5) / (sample.total + 1))


def kaplan_meier(sample: Sample, flags: Array) -> Array:
    """Pseudo-observations (d, size). That of a censored value is at its bound."""
    low, high = levels(sample, flags)
    level = jnp.where(flags > 0, low, jnp.where(flags < 0, high, (low + high) / 2))
    return sample.filled(
        jnp.where(is_sound(sample, flags)[:, None], rescaled(sample, level), jnp.nan)
    )
