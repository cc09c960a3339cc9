"""An estimate with its standard error."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._runtime.trees import pytree, static
from .interval import Bounds, Interval, bounded_interval, check_level, normal_interval
from .options import choice
from .status import Status
from .table import Count, Table, Tabular, about, labels, summary


def interval_table(title: str, rows: list[list[Any]], method: str, *notes: str) -> Table:
    """Each row has a label, an estimate, its error and the ends of its 95% interval."""
    lines = "\n".join(filter(None, (f"intervals: {method}", *notes)))
    return Table(title, ("", "estimate", "std. error", "2.5%", "97.5%"), rows, lines)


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
    note: str = static(default="")  # to print under the table

    def confidence_interval(
        self, confidence_level: float = 0.95, *, method: str = "auto", key: Array | int = 0
    ) -> Interval:
        """The interval (low, high), entry by entry.

        Args:
            confidence_level: The chance that it covers.
            method: `"wald"` is estimate ± z·error. `"auto"` is the one that the printed table
                names, which stays inside the range of what is estimated. For most measures that
                is `"wilson"`: Wilson's (1927) interval at the effective sample size (Kott and Carr
                1997; Long and Cliff 1997), with Student's quantile, about the estimate less its
                bias. `"transformed"` is normal on a logit or log scale. `"adjusted"` adds terms of
                order 1/n to that, some of them found by simulation.
            key: Unused, since none of these draws anything. Fits take one.
        """
        check_level(confidence_level)
        if method == "wald" or (method == "auto" and self.bounds is None):
            return normal_interval(self.value, self.standard_error, confidence_level)
        if method != "auto":
            choice("method", method, dict.fromkeys(("auto", "wald", self._method)))
        return bounded_interval(self.value, self.standard_error, confidence_level, self.bounds)

    @property
    def _method(self) -> str:
        return "wald" if self.bounds is None else self.bounds.method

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
        return interval_table(title, rows, self._method, self.note, self.status.message)
