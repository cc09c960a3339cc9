"""The one gate for user data: check it, rank it once, and keep the names aside."""

import contextlib
import contextvars
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._numerics.arrays import is_traced, real
from .._numerics.stable import interior
from .columns import Columns, on_device, read, read_pair, reject_missing
from .sample import Sample, rank_on_device, rank_on_host

UNNAMED = ()  # the names of a table with `known_ranks`, whose owner attaches them afterwards
_known: contextvars.ContextVar[tuple[Any, Sample] | None] = contextvars.ContextVar(
    "known", default=None
)


class Data(NamedTuple):
    sample: Sample
    source: Columns
    vector: bool = False

    @property
    def names(self) -> tuple[str, ...] | None:
        return self.source.names

    @property
    def has_ties(self) -> bool:
        """Whether the data are concrete and have ties that matter."""
        return not is_traced(self.sample) and bool(self.sample.tied)

    def values(self) -> Array:
        """The numbers themselves, (d, n)."""
        values = self.source.values
        if isinstance(values, list):
            values = [v.astype(float) if isinstance(v, np.ndarray) else real(v) for v in values]
            values = (np if all(isinstance(v, np.ndarray) for v in values) else jnp).stack(values)
        return real(values)


@contextlib.contextmanager
def known_ranks(x: Array, sample: Sample) -> Iterator[None]:
    """While tracing a user's function, spare the gate from sorting the array `x` again."""
    token = _known.set((x, sample))
    try:
        yield
    finally:
        _known.reset(token)


def _rank(columns: Columns) -> Sample:
    values = columns.values
    if not isinstance(values, list):
        return rank_on_device(values)
    if all(isinstance(v, np.ndarray) for v in values):
        return rank_on_host(values)
    # Some columns are traced. The others keep their precision by going in as ranks.
    codes = [
        np.unique(v, return_inverse=True)[1] if isinstance(v, np.ndarray) else v for v in values
    ]
    return jax.tree.map(
        lambda *parts: jnp.concatenate(parts), *(rank_on_device(v[None]) for v in codes)
    )


def _admit(columns: Columns, least_rows: int, sample: Sample | None = None) -> Sample:
    n, _ = columns.shape
    if n < least_rows:
        raise ValueError(
            f"{columns.argument} has too few rows: {n}, where {least_rows} are needed."
        )
    sample = sample or _rank(columns)
    if not is_traced(sample) and not np.all(valid := np.asarray(sample.valid)):
        j = int(np.argmin(valid))
        reject_missing(np.asarray(columns.values[j] != columns.values[j]), columns.label(j))
        raise ValueError(f"{columns.label(j)} is constant, so it has no ranks to use. Drop it.")
    return sample


def admit(x: Any, *, argument: str = "x", least_rows: int = 3, least_columns: int = 2) -> Data:
    """Rank a table, or raise an error that names what is wrong with it."""
    columns, vector = read(x, argument)
    if columns.shape[1] < least_columns:
        raise ValueError(
            f"{argument} needs at least {least_columns} column(s), and has {columns.shape[1]}. "
            "Pass a table of shape (n, d), such as np.column_stack([a, b])."
        )
    known = _known.get()
    if known and known[0] is x:
        return Data(_admit(columns, least_rows, known[1]), columns._replace(names=UNNAMED), vector)
    return Data(_admit(columns, least_rows), columns, vector)


def admit_either(x: Any, y: Any) -> Data:
    """Rank a table `x`, or the two vectors `x` and `y`."""
    if y is None:
        return admit(x)
    columns = read_pair(x, y)
    return Data(_admit(columns, 3), columns, True)


def require_dim(dim: int, allowed: tuple[int, ...], what: str, remedy: str) -> None:
    if dim not in allowed:
        raise ValueError(
            f"{what} needs {' or '.join(map(str, allowed))} columns, not {dim}. {remedy}"
        )


def uniform_margins(data: Data) -> Array:
    """The data as given, (d, n), which must lie strictly inside the unit cube."""
    if not is_traced(data.source.values):
        for j, column in enumerate(data.source.values):
            if not ((column > 0) & (column < 1)).all():
                raise ValueError(
                    f"{data.source.label(j)} has values of 0, 1 or beyond, but margins='uniform' "
                    "needs them strictly between. Use margins='ranks'."
                )
        return interior(data.values())
    values = data.values()
    return jnp.where((values > 0) & (values < 1), values, jnp.nan)


def unit_points(u: Any, dim: int) -> Array:
    """Points (..., d) of the closed unit cube. Traced ones are the caller's to mask."""
    if not is_traced(u) and (not isinstance(u, jax.Array) or not on_device(u)):
        try:
            u = np.ma.filled(np.ma.asarray(u, dtype=float), np.nan)
        except (TypeError, ValueError):
            raise TypeError("u must be an array of numbers, of shape (..., d).") from None
    else:
        u = real(u)
    if u.ndim == 0 or u.shape[-1] != dim:
        raise ValueError(f"u must have shape (..., {dim}) for dimension {dim}; got {u.shape}.")
    if not is_traced(u) and not ((u >= 0) & (u <= 1)).all():
        raise ValueError(
            "u must lie in [0, 1], without NaN. To put data on that scale, use pseudo_observations."
        )
    return u
