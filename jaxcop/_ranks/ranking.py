"""Ranks and pseudo-observations."""

import jax.numpy as jnp
from jax import Array

from .._numerics.arrays import real
from .._numerics.samplers import Key, as_key
from .._numerics.stable import interior
from .._results.options import choice
from .._runtime.budget import double
from .._runtime.programs import program
from .columns import TableLike
from .gate import admit
from .ordering import break_ties
from .sample import Sample
from .soft import observations, soften


@program(static=("ties", "unit", "vector"))
def _ranks(
    sample: Sample, key: Array | None, z: Array | None, *, ties: str, unit: bool, vector: bool
) -> Array:
    if ties in ("ordinal", "random"):
        values = real(break_ties(sample, key) + 1)
    else:
        values = real({"average": sample.average, "min": sample.low + 1, "max": sample.high}[ties])
    if unit:
        values = interior(values / (sample.total + 1)) if z is None else observations(sample, z)
    values = jnp.where(sample.valid[:, None], values, jnp.nan)
    return values[0] if vector else values.T


def _tie_key(ties: str, key: Key | None) -> Array | None:
    choice("ties", ties, ("average", "min", "max", "ordinal", "random"))
    if ties == "random" and key is None:
        raise ValueError("ties='random' needs a key, such as key=0.")
    return as_key(key) if ties == "random" else None


def ranks(
    x: TableLike, *, ties: str = "average", key: Key | None = None, nan_policy: str = "raise"
) -> Array:
    """The rank of each value in its column, from 1 to n, as floats.

    Args:
        x: A table (n, d) or a vector (n,). Each column is ranked at its own precision.
        ties: What equal values get: the `"average"`, `"min"` or `"max"` of their ranks,
            or distinct ranks in row order (`"ordinal"`) or at `"random"`.
        key: Needed for `ties="random"`.
        nan_policy: `"raise"`, or `"omit"` to leave out the rows that lack a value. They keep
            their places in the result, as NaN.

    Examples:
        >>> jc.ranks([10, 30, 30, 20]).tolist()
        [1.0, 3.5, 3.5, 2.0]
    """
    tie_key = _tie_key(ties, key)
    data = admit(x, nan_policy, least_rows=2, least_columns=1)
    if data.known_n > 2**23 and not double():
        raise ValueError(
            "x has over 2**23 rows, whose ranks float32 cannot hold exactly. "
            "Turn on jax_enable_x64, or use pseudo_observations."
        )
    return data.restored(
        _ranks(data.sample, tie_key, None, ties=ties, unit=False, vector=data.vector)
    )


def pseudo_observations(
    x: TableLike,
    *,
    ties: str = "average",
    key: Key | None = None,
    weights: TableLike | None = None,
    frequencies: TableLike | None = None,
    temperature: float | None = None,
    nan_policy: str = "raise",
) -> Array:
    """Ranks over n + 1: the data on the copula's scale, strictly inside (0, 1).

    Args:
        x: A table (n, d) or a vector (n,).
        ties: As in `ranks`, like `nan_policy`.
        key: Needed for `ties="random"`.
        weights: Sampling weights, one for each row. A rank then adds up the weights below it,
            scaled so that all of them add up to Kish's effective sample size, (Σw)²/Σw².
        frequencies: How often each row occurs. Each gets the rank that its repeats would share.
        temperature: If given, smooth ranks with a gradient in `x`. Each comparison is smoothed
            by a Laplace kernel of this width on the scale of normal scores, whatever the margin.

    Examples:
        >>> jc.pseudo_observations([[1, 9], [2, 7], [3, 8]]).tolist()
        [[0.25, 0.75], [0.5, 0.25], [0.75, 0.5]]
    """
    tie_key = _tie_key(ties, key)
    if temperature is not None and ties != "average":
        raise ValueError("Smooth ranks average their ties: give temperature or ties, not both.")
    if (weights is not None or frequencies is not None) and ties != "average":
        raise ValueError("With weights or frequencies, ranks average their ties. Leave out ties=.")
    data = admit(
        x,
        nan_policy,
        weights=weights,
        frequencies=frequencies,
        least_rows=2,
        least_columns=1,
        smooth=temperature is not None,
    )
    z = soften(data, temperature)
    return data.restored(_ranks(data.sample, tie_key, z, ties=ties, unit=True, vector=data.vector))
