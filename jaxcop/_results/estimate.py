"""An estimate with its standard error."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._runtime.trees import pytree, static
from .interval import Bounds, Interval, bounded_interval, check_level
from .status import Status
from .table import Count, Table, Tabular, about, labels, summary

HEADER = ("", "estimate", "std. error", "2.5%", "97.5%")


@pytree
class Estimate(Tabular):
    """A number or an array with its error, such as a (d, d) matrix over the pairs of columns.

    Attributes:
        value: The estimate.
        standard_error: From the estimate's influence function.
        status: Anything that makes either unreliable.
        n: The rows used; with `nan_policy="pairwise"`, a matrix of them.

    Examples:
        >>> tau = jc.kendall_tau(x[:, 0], x[:, 1])
        >>> low, high = tau.confidence_interval()
        >>> bool(low < tau.value < high)
        True
    """

    value: Array
    standard_error: Array
    status: Status
    name: str = static(default="Estimate")
    n: Any = Count(0)
    columns: tuple[str, ...] | None = static(default=None)
    bounds: Bounds | None = None
    labels: tuple[str, ...] | None = static(default=None)  # for the entries, row by row

    def confidence_interval(self, confidence_level: float = 0.95) -> Interval:
        """The interval (low, high), entry by entry, inside the range of what is estimated."""
        check_level(confidence_level)
        return bounded_interval(
            self.value, self.standard_error, confidence_level, self.bounds or Bounds()
        )

    def _headline(self) -> dict[str, Any]:
        return {self.name: self.value}

    def _entries(self) -> dict[str, tuple[Any, ...]]:
        """The label and index of each distinct value."""
        shape = jnp.shape(self.value)[jnp.ndim(self.status.code) :]
        if not shape:
            return {self.name: (...,)}
        if self.labels or len(shape) != 2 or shape[0] != shape[1]:
            places = list(np.ndindex(shape))
            given = self.labels if len(set(self.labels or ())) == len(places) else None
            named = zip(given or (str(list(at)) for at in places), places, strict=True)
            return {label: (..., *at) for label, at in named}
        names = labels(self.columns, self.value.shape[-1])
        above = zip(*np.triu_indices(len(names), 1), strict=True)
        unique = (
            names if len(set(names)) == len(names) else [f"{c} [{j}]" for j, c in enumerate(names)]
        )
        return {f"{unique[i]}, {unique[j]}": (..., i, j) for i, j in above}

    def _table(self) -> Table:
        title, entries = about(self.name, self.columns, self.n), self._entries()
        if batch := jnp.shape(self.status.code):
            value = np.asarray(self.value)
            return summary(
                title, batch, {k: value[at] for k, at in entries.items()}, self.status.message
            )
        columns = jax.device_get((self.value, self.standard_error, *self.confidence_interval()))
        rows = [[label, *(a[at] for a in columns)] for label, at in entries.items()]
        return Table(title, HEADER, rows, self.status.message)
