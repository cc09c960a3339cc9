"""An estimate with its standard error."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._numerics.arrays import pytree, static
from .interval import Interval, check_level, normal_interval
from .status import Status
from .table import Count, Table, Tabular, about, labels, summary


@pytree
class Estimate(Tabular):
    """A measure of dependence: a number, or a (d, d) matrix over the pairs of columns.

    Attributes:
        value: The estimate.
        standard_error: From the estimate's influence function, for independent rows.
        status: Anything that makes either doubtful.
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

    def confidence_interval(self, confidence_level: float = 0.95) -> Interval:
        """The normal interval (low, high), entry by entry."""
        check_level(confidence_level)
        return normal_interval(self.value, self.standard_error, confidence_level)

    def _headline(self) -> dict[str, Any]:
        return {self.name: self.value}

    def _entries(self) -> dict[str, tuple[Any, ...]]:
        """The label and index of each distinct value."""
        if jnp.ndim(self.value) == jnp.ndim(self.status.code):
            return {self.name: (...,)}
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
        numbers = [
            np.asarray(a) for a in (self.value, self.standard_error, *self.confidence_interval())
        ]
        rows = [[label, *(a[at] for a in numbers)] for label, at in entries.items()]
        return Table(
            title, ["", "estimate", "std. error", "2.5%", "97.5%"], rows, self.status.message
        )
