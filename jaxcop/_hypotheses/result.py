"""The result of a test, and the one p-value."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._estimation.result import Fit
from .._numerics.arrays import eps, real
from .._results.status import Status
from .._results.table import AtMost, Table, Tabular, cell, summary
from .._runtime.trees import pytree, static


class _Constants(dict[str, Any]):
    """Keywords as part of a result's structure. A pickle keeps only the name of a function."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(tuple(self))

    def __reduce__(self) -> tuple[type, tuple[dict[str, Any]]]:
        names = {k: getattr(v, "__name__", "a function") for k, v in self.items() if callable(v)}
        return _Constants, (self | names,)


@pytree
class Keywords:
    """The options of a call, in a form that passes through `jit` and `vmap`."""

    arrays: dict[str, Any]
    constants: _Constants = static()

    @classmethod
    def of(cls, options: dict[str, Any]) -> "Keywords":
        given = {name: value for name, value in options.items() if value is not None}
        plain = {k: v for k, v in given.items() if isinstance(v, str | int | tuple) or callable(v)}
        arrays = {k: v for k, v in given.items() if k not in plain}
        arrays = jax.tree.map(lambda a: a if isinstance(a, Array) else np.asarray(a), arrays)
        return cls(arrays, _Constants(plain))

    def as_dict(self) -> dict[str, Any]:
        return self.constants | self.arrays


@pytree
class TestResult(Tabular):
    """The outcome of a hypothesis test. Large statistics speak against the hypothesis.

    Attributes:
        statistic: The observed value.
        pvalue: (k + 1)/(B + 1) if k of B replicates are as large; or a limit law's tail.
        null_distribution: The replicates, (B,). Failed ones are NaN. Empty for `"asymptotic"`.
        method: The calibration that was used.
        status: Anything that makes the p-value unreliable.
        n_failed: How many replicates failed, and were left out.
        fit: The `Fit`, if parameters were estimated.
        details: Other numbers that the test found, by name, such as `block_length`. A pairwise
            statistic gives `worst_pairs`, (k, 2) numbers of columns, and their `worst_statistics`.
            Where a correction replaced the statistic, `tested_statistic` is the one that gave the
            p-value, and `null_distribution` is scaled by the ratio of the two.
        correction: How the test departs from the published one, or "" if it does not.
        options: The keywords that repeat the call, also under `jit`, with `"auto"` resolved.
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
    correction: str = static(default="")
    _keywords: Keywords | None = None

    @property
    def options(self) -> dict[str, Any]:
        return self._keywords.as_dict() if self._keywords else {}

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
        notes += self._details() + [corrected_note(self.correction)] * bool(self.correction)
        used = len(self.null_distribution) - int(self.n_failed)
        row = [self.method, self.statistic, self._pvalue(), used]
        header = ["method", "statistic", "p-value", "replicates"]
        return Table(self.name, header, [row], "\n".join([*notes, self.status.message]).strip())


def corrected_note(correction: str) -> str:
    return f"Corrected: {correction}. correction=False gives the published test."


def pvalue(statistic: Array, null: Array) -> Array:
    """(k + 1)/(B + 1) over the finite replicates, counting ties that rounding has split."""
    finite = ~jnp.isnan(null)
    as_large = null >= statistic - 100 * eps() * abs(statistic)
    return jnp.where(finite.any(0), real(as_large.sum(0) + 1) / real(finite.sum(0) + 1), jnp.nan)
