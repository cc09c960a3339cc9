"""The result of a test, and the one p-value."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from .._estimation.result import Fit
from .._numerics.arrays import eps, real
from .._results.status import Status
from .._results.table import AtMost, Table, Tabular, cell, summary
from .._runtime.trees import pytree, static


@pytree
class TestResult(Tabular):
    """The outcome of a hypothesis test. Large statistics speak against the hypothesis.

    Attributes:
        statistic: The observed value.
        pvalue: (k + 1)/(B + 1) if k of B replicates are as large; or a limit law's tail.
        null_distribution: The replicates, (B,). Failed ones are NaN. Empty for `"asymptotic"`.
        method: The calibration that was used.
        status: Anything that makes the p-value doubtful.
        n_failed: How many replicates failed, and were left out.
        fit: The `Fit`, if parameters were estimated.
        details: Other numbers that the test found, by name, such as `block_length`. A pairwise
            statistic gives `worst_pairs`, (k, 2) numbers of columns, and their `worst_statistics`.
        n: The rows used.
        columns: The names of the columns, where `details` refers to them.

    Examples:
        >>> result = jc.independence_test(0, x, n_resamples=199)
        >>> print(result.method, f"{result.pvalue:.3f}")
        permutation 0.005
    """

    __test__ = False  # not a test class, whatever pytest makes of the name

    statistic: Array
    pvalue: Array
    null_distribution: Array
    n_failed: Array
    status: Status
    details: dict[str, Array]
    fit: Fit | None = None
    method: str = static(default="")
    name: str = static(default="Test")
    n: Any = None
    columns: tuple[str, ...] | None = static(default=None)

    def _headline(self) -> dict[str, Any]:
        return {"statistic": self.statistic, "p-value": self.pvalue}

    def _pvalue(self, value: Any = None) -> float:
        """A p-value to print, by default the test's own, marked if no replicate was as large."""
        p, count = float(self.pvalue if value is None else value), len(self.null_distribution)
        floor = count and self.method != "spectral" and p * (count - int(self.n_failed) + 1) < 1.5
        return AtMost(p) if floor else p

    def _details(self) -> list[str]:
        rest = dict(jax.device_get(self.details))
        pairs, values = rest.pop("worst_pairs", ()), rest.pop("worst_statistics", ())
        worst = ", ".join(
            f"{' & '.join(cell(self.columns[j] if self.columns else j) for j in pair)} ({cell(v)})"
            for pair, v in zip(pairs, values, strict=True)
        )
        lines = [f"{name} = {cell(value)}" for name, value in rest.items()]
        return [*lines, f"worst pairs: {worst}"] if worst else lines

    def _table(self) -> Table:
        if batch := jnp.shape(self.pvalue):
            rates = {"rejected at 5%": real(self.pvalue <= 0.05)}
            return summary(self.name, batch, self._headline() | rates, self.status.message)
        notes = [self.fit._brief()] if self.fit else []
        notes += self._details()
        used = len(self.null_distribution) - int(self.n_failed)
        row = [self.method, self.statistic, self._pvalue(), used]
        header = ["method", "statistic", "p-value", "replicates"]
        return Table(self.name, header, [row], "\n".join([*notes, self.status.message]).strip())


def pvalue(statistic: Array, null: Array) -> Array:
    """(k + 1)/(B + 1) over the finite replicates, counting ties that rounding has split."""
    finite = ~jnp.isnan(null)
    as_large = null >= statistic - 100 * eps() * abs(statistic)
    return jnp.where(finite.any(0), real(as_large.sum(0) + 1) / real(finite.sum(0) + 1), jnp.nan)
