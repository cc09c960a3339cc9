"""The result of a fit."""

import math
import re
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._models.base import Copula
from .._numerics.arrays import pytree, real, static
from .._results.interval import Interval, check_level, rescaled_interval
from .._results.status import Status
from .._results.table import Count, Table, Tabular, about, cell, summary


@pytree
class Fit(Tabular):
    """Estimated parameters, with their sandwich covariance.

    Attributes:
        copula: The fitted copula. None from `z_estimate`.
        params: All the parameters, (p,). For an elliptical family, the correlations above
            the diagonal, row by row, then `df`.
        names: A name for each.
        standard_error: (p,). It is 0 for a fixed parameter, and NaN where there is none.
        covariance: (p, p).
        log_likelihood: Σ log c(Ûᵢ) at the estimate. NaN from `z_estimate`, as are the next two.
        aic: −2·log_likelihood + 2k, for k free parameters.
        bic: −2·log_likelihood + k·log n.
        converged: Whether the solver found a finite optimum, perhaps on a boundary.
        status: Anything that makes the fit doubtful.
        n: The rows used.

    Examples:
        >>> result = jc.fit(jc.StudentT, x, fixed={"df": 4})
        >>> result.names, result.covariance.shape
        (('corr', 'df'), (2, 2))
    """

    copula: Copula | None
    params: Array
    standard_error: Array
    covariance: Array
    log_likelihood: Array
    converged: Array
    status: Status
    names: tuple[str, ...] = static()
    free: tuple[int, ...] = static()
    method: str = static()
    n: Any = Count(0)
    columns: tuple[str, ...] | None = static(default=None)

    @property
    def aic(self) -> Array:
        return 2 * len(self.free) - 2 * self.log_likelihood

    @property
    def bic(self) -> Array:
        log_n = math.log(self.n) if isinstance(self.n, int) else jnp.log(real(self.n))
        return log_n * len(self.free) - 2 * self.log_likelihood

    def confidence_interval(self, confidence_level: float = 0.95) -> Interval:
        """The normal interval (low, high) for each parameter.

        It is made on Fisher's scale for a correlation, and on the log scale for `df` and
        Plackett's θ, where it covers better and stays in range.
        """
        check_level(confidence_level)
        ranges = self.copula._ranges().values() if self.copula else ()
        scales = tuple(r.interval for r in ranges) or ("linear",) * len(self.names)
        return rescaled_interval(self.params, self.standard_error, confidence_level, scales)

    def _labels(self) -> list[str]:
        """The parameters' names, with those of the columns in place of their numbers."""
        columns = self.columns
        if not columns or self.copula is None or len(set(columns)) < len(columns):
            return list(self.names)

        def named(match: re.Match[str]) -> str:
            return f"[{', '.join(columns[int(j)] for j in match[1].split(','))}]"

        return [re.sub(r"\[([\d,]+)\]", named, name) for name in self.names]

    def _headline(self) -> dict[str, Any]:
        return {label: self.params[..., k] for k, label in enumerate(self._labels())}

    def _brief(self) -> str:
        """The estimates on one line."""
        parts = [
            f"{label} = {cell(value)}" + (f" ± {error:.2g}" if error > 0 else "")
            for label, value, error in zip(
                self._labels(), *map(np.asarray, (self.params, self.standard_error)), strict=True
            )
        ]
        return ", ".join(parts if len(parts) <= 2 else [parts[0], "…", parts[-1]])

    def _table(self) -> Table:
        what = (
            "Z-estimate"
            if self.copula is None
            else f"{self.copula._label()} copula by {self.method}"
        )
        title = about(what, self.columns, self.n)
        if batch := jnp.shape(self.converged):
            return summary(title, batch, self._headline(), self.status.message)
        numbers = map(np.asarray, (self.params, self.standard_error, *self.confidence_interval()))
        labels = [
            label + ("" if k in self.free else " (fixed)") for k, label in enumerate(self._labels())
        ]
        notes = self.status.message
        if self.copula is not None:
            criteria = f"AIC {self.aic:.2f}, BIC {self.bic:.2f}"
            notes = f"log-likelihood {self.log_likelihood:.2f}, {criteria}\n{notes}"
        header = ["parameter", "estimate", "std. error", "2.5%", "97.5%"]
        return Table(title, header, list(zip(labels, *numbers, strict=True)), notes)
