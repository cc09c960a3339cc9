"""The result of a fit."""

import dataclasses
import math
import re
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._models.base import Copula
from .._models.parameters import Range, each_range, numbers
from .._numerics.arrays import matmul, real
from .._numerics.samplers import Key, as_key
from .._ranks.columns import TableLike
from .._ranks.gate import admit
from .._ranks.sample import Sample
from .._results.estimate import Estimate
from .._results.interval import Interval, check_level, normal_interval
from .._results.options import choice, function, whole
from .._results.status import Status
from .._results.table import Count, Table, Tabular, about, cell, summary
from .._runtime.programs import own_settings, program
from .._runtime.trees import is_traced, pytree, static
from . import intervals
from .propagation import propagate


@program
def _products(influence: Array, error: Array) -> Array:
    rows, fixed = influence / len(influence), error == 0
    return jnp.where(fixed[:, None] | fixed, 0, matmul(rows.T, rows))


@program(static=("method", "count"))
def _each_interval(fits: "Fit", level: float, method: str, key: Array, count: int) -> Interval:
    return jax.vmap(lambda fit: fit._interval(level, method, key, count))(fits)


@program(static="linked")
def _at(copula: Copula, params: Array, z: Array, linked: tuple[int, ...]) -> Copula:
    ranges = [list(copula._ranges().values())[k] for k in linked]
    each = params[: len(linked) * (1 + z.shape[-1])].reshape(len(linked), -1)

    def member(z: Array) -> Copula:
        free = each_range(Range.link, ranges, each[:, 0] + matmul(each[:, 1:], z))
        return copula._with_params(copula._params().at[np.array(linked)].set(free))

    return member(z) if z.ndim == 1 else jax.vmap(member)(z)


@pytree
class Fit(Tabular):
    """Estimated parameters, with their sandwich covariance.

    Attributes:
        copula: The fitted copula; with covariates, the one at their mean. None from `z_estimate`.
        params: All the parameters, (p,). For an elliptical family, the correlations above
            the diagonal, row by row, then `df`. With covariates, the intercept and slopes of
            each free parameter, then the fixed ones.
        names: A name for each.
        standard_error: (p,). It is 0 for a fixed parameter, and NaN where there is none.
        log_likelihood: Σ log c(Ûᵢ) at the estimate. NaN from `z_estimate`, as are the next two.
            With intervals for ties, c is its mean over the row's cell, added over all pairs.
        aic: −2·log_likelihood + 2k, for k free parameters. For a sum over pairs, k is the
            trace of its curvature times the estimate's covariance.
        bic: −2·log_likelihood + k·log n.
        converged: Whether the solver found a finite optimum, perhaps on a boundary.
        status: Anything that makes the fit unreliable.
        n: The rows used.
        ties: `"average"` or `"interval"`, whichever was used.
        covariates: Their names, if there are any.

    Examples:
        >>> result = jc.fit(jc.StudentT, x, fixed={"df": 4})
        >>> result.names, result.covariance.shape
        (('corr', 'df'), (2, 2))
    """

    copula: Copula | None
    params: Array
    standard_error: Array
    _covariance: Array | None  # None if it is large, and follows from the influence
    log_likelihood: Array
    converged: Array
    status: Status
    names: tuple[str, ...] = static()
    free: tuple[int, ...] = static()
    method: str = static()
    n: Any = Count(0)
    columns: tuple[str, ...] | None = static(default=None)
    ties: str = static(default="average")
    covariates: tuple[str, ...] | None = static(default=None)
    _linked: tuple[int, ...] = static(default=())  # the copula's parameters that they move
    _influence: Array | None = None
    _effective: Array | None = None  # k, where the likelihood is a sum over pairs
    _inverse_df: Array | None = None  # (p,) of the squared standard errors
    _ranks: Array | None = None  # (n, d) the pseudo-observations, if the fit can be simulated

    def __setstate__(self, state: dict[str, Any]) -> None:
        if allowance := state.pop("_allowance", None):  # format 2, as format 1 has `covariance`
            state["_inverse_df"] = allowance.noise
        super().__setstate__({"_" * (k == "covariance") + k: v for k, v in state.items()})

    def _lean(self) -> "Fit":
        """Without the fields that have a row for each of the data's."""
        return dataclasses.replace(self, _influence=None, _ranks=None)

    @property
    def influence(self) -> Array:
        """(n, p) each row's effect on the estimate, through the ranks too.

        To first order the estimate's error is the mean of these, and leaving out row i lowers
        the estimate by `influence[i] / n`. Omitted rows have no entry.
        """
        if self._influence is None:
            raise ValueError("This fit keeps no influence. Call fit on the data again.")
        return self._influence

    @property
    def covariance(self) -> Array:
        """(p, p), of the parameters."""
        if self._covariance is not None:
            return self._covariance
        products = jnp.vectorize(_products, signature="(n,p),(p)->(p,p)")
        return products(self.influence, self.standard_error)

    @property
    def _k(self) -> Array | int:
        return len(self.free) if self._effective is None else self._effective

    @property
    def aic(self) -> Array:
        return 2 * self._k - 2 * self.log_likelihood

    @property
    def bic(self) -> Array:
        log_n = math.log(self.n) if isinstance(self.n, int) else jnp.log(real(self.n))
        return log_n * self._k - 2 * self.log_likelihood

    def _ranges(self) -> list[Range]:
        if self.copula is None or self.covariates:
            return [Range(-math.inf, math.inf)] * len(self.names)
        return list(self.copula._ranges().values())

    @property
    def _bare(self) -> "Fit":
        """Without what would make a program compile anew for other data."""
        return dataclasses.replace(self._lean(), n=Count(0), columns=None)

    @property
    def _values(self) -> int:
        """In a simulated table."""
        return 0 if self._ranks is None else math.prod(self._ranks.shape[-2:])

    def _sample(self) -> Sample:
        return admit(self._ranks, "raise" if isinstance(self.n, int) else "omit").sample

    def _simulates(self) -> Array | bool:
        """What method="auto" decides."""
        work = self._values * intervals.default_count(self._values, len(self.free), 0.95)
        needed = 0 < work <= intervals.AFFORDABLE and intervals.wald_fails(
            self._bare, self._sample()
        )
        return needed if is_traced(needed) else bool(jax.device_get(needed))

    def _interval(self, level: float, method: str, key: Array, count: int) -> Interval:
        if jnp.ndim(self.converged):
            return _each_interval(self, level, method, key, count)
        needed = self._simulates() if method == "auto" else method == "simulation"
        plain = intervals.transformed_interval(self._bare, level)
        if needed is False:
            return plain
        given = self._bare, self._sample(), self.covariance
        draws = intervals.simulated_params(*given, key, needed, count)
        return intervals.percentile_interval(draws, level, needed, plain)

    def confidence_interval(
        self,
        confidence_level: float = 0.95,
        *,
        method: str = "auto",
        key: Key = 0,
        n_resamples: int | None = None,
    ) -> Interval:
        """The interval (low, high) for each parameter.

        Args:
            confidence_level: Between 0 and 1.
            method: `"wald"` is estimate ± z·error. `"transformed"` is that on Fisher's scale, or
                a log or reciprocal one, with Student's quantile (Satterthwaite 1946).
                `"simulation"` is the implicit bootstrap (Dufour 2006; Orso et al. 2024). It
                assumes the family and independent rows, and allows for the estimate's bias, so
                it need not hold the estimate. `"auto"` simulates where the rows are few for
                their dependence, or an estimate is on an edge, and otherwise transforms.
            key: For the simulation: a JAX key, or an integer seed.
            n_resamples: For the simulation. By default 399, or 79 for a large table.

        Examples:
            >>> low, high = jc.fit(jc.Gumbel, x).confidence_interval(method="wald")
            >>> print(f"{low[0]:.1f} to {high[0]:.1f}")
            1.8 to 2.1
        """
        check_level(confidence_level)
        choice("method", method, ("auto", "wald", "transformed", "simulation"))
        if method == "wald" or not self.free:
            return normal_interval(self.params, self.standard_error, confidence_level)
        if method == "simulation" and self._ranks is None:
            raise ValueError(
                "method='simulation' needs a family fitted to the ranks of independent rows, with "
                "no weights, covariates or temperature. Use method='transformed'."
            )
        p = len(self.free)
        count = intervals.default_count(self._values, p, confidence_level)
        if n_resamples is not None:
            count = whole("n_resamples", n_resamples, intervals.least_count(p, confidence_level))
        return self._interval(confidence_level, method, as_key(key), count)

    def _interval_note(self) -> str:
        if self._simulates():
            return "intervals: simulation"
        unsafe = self._ranks is not None and bool(
            jax.device_get(intervals.wald_fails(self._bare, self._sample()))
        )
        return "intervals: transformed" + unsafe * "; method='simulation' is safer here, but slow"

    def _single(self, what: str) -> None:
        if batch := jnp.shape(self.converged):
            raise ValueError(f"{what} takes one fit, not a batch of shape {batch}; use jax.vmap.")

    def _covariates(self, z: TableLike) -> Array:
        """Values (k,) or (m, k). A frame or a dict is matched by name, if the fit has its names."""
        names = self.covariates
        if not names:
            raise ValueError("This fit has no covariates, so it has one copula: use .copula.")
        labels = getattr(z, "columns", z.keys() if hasattr(z, "keys") else ())
        if set(names) <= set(by_name := {str(label): label for label in labels}):
            parts = [numbers("z", z[by_name[name]]) for name in names]
            xp: Any = jnp if is_traced(parts) else np
            z = xp.stack(xp.broadcast_arrays(*parts), -1)
        elif any(isinstance(label, str) for label in labels) and names[0] != "z0":
            raise ValueError(f"z must have the covariates {', '.join(names)}.")
        z = numbers("z", z)
        z = z[..., None] if len(names) == 1 and z.ndim < 2 else z
        if z.ndim not in (1, 2) or z.shape[-1] != len(names):
            k = len(names)
            raise ValueError(f"z must have shape ({k},) or (m, {k}); got {z.shape}.")
        if not is_traced(z) and not np.isfinite(z).all():
            raise ValueError("z must be finite.")
        return z

    def at(self, z: TableLike) -> Copula:
        """The copula at these covariates: one for k values, or a batch for a table (m, k).

        Examples:
            >>> trend = jc.fit(jc.Gumbel, x, covariates=jnp.linspace(0, 1, len(x)))
            >>> trend.names, trend.at([0.0, 0.5, 1.0]).batch_shape
            (('theta: intercept', 'theta: z0'), (3,))
        """
        self._single("at")
        return _at(self.copula, self.params, self._covariates(z), self._linked)

    def propagate(self, f: Callable[[Any], Any], *, at: TableLike | None = None) -> Estimate:
        """The estimate of `f(copula)`, with its standard error by the delta method.

        The interval holds values that f takes on the family, so it stays in f's range.

        Args:
            f: A differentiable JAX function of a copula, or for `z_estimate` of the parameters,
                which gives a number or an array.
            at: For a fit with covariates, their values, as in `at`.

        Examples:
            >>> tau = jc.fit(jc.Gumbel, x).propagate(lambda copula: copula.kendall_tau())
            >>> print(f"{tau.value:.2f} ± {tau.standard_error:.2f}")
            0.48 ± 0.02
        """
        function("f", f)
        self._single("propagate")
        if at is None and self.covariates:
            raise ValueError("This fit has a copula for each z. Say which, with at=z.")
        z = None if at is None else self._covariates(at)

        def of_params(params: Array) -> Array:
            if z is not None:
                value = f(_at(self.copula, params, z, self._linked))
            else:
                value = f(params if self.copula is None else self.copula._with_params(params))
            try:
                return real(value)
            except (TypeError, ValueError):
                raise TypeError(f"f must give a number or an array; got {value!r}.") from None

        with own_settings():
            value, error, path = propagate(of_params, self)
        name = getattr(f, "__name__", "<lambda>").replace("<lambda>", "f(copula)")
        return Estimate(value, error, self.status, name, self.n, self.columns, path)

    def _labels(self) -> list[str]:
        """The parameters' names, with those of the columns in place of their numbers."""
        columns = self.columns
        if not columns or self.copula is None or len(set(columns)) < len(columns):
            return list(self.names)

        def named(match: re.Match[str]) -> str:
            return f"[{', '.join(columns[int(j)] for j in match[1].split(','))}]"

        return [re.sub(r"\[([\d,]+)\]", named, name) for name in self.names]

    def _headline(self) -> dict[str, Array]:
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
        what += ", with ties as intervals" * (self.ties == "interval")
        title = about(what, self.columns, self.n)
        if batch := jnp.shape(self.converged):
            return summary(title, batch, self._headline(), self.status.message)
        numbers = map(np.asarray, (self.params, self.standard_error, *self.confidence_interval()))
        labels = [
            label + ("" if k in self.free else " (fixed)") for k, label in enumerate(self._labels())
        ]
        notes = f"{self._interval_note()}\n{self.status.message}"
        if self.copula is not None:
            criteria = f"AIC {self.aic:.2f}, BIC {self.bic:.2f}"
            notes = f"log-likelihood {self.log_likelihood:.2f}, {criteria}\n{notes}"
        header = ["parameter", "estimate", "std. error", "2.5%", "97.5%"]
        return Table(title, header, list(zip(labels, *numbers, strict=True)), notes)
