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
from jax.typing import ArrayLike

from .._models.base import Copula
from .._models.family import Model
from .._models.parameters import Range
from .._numerics.arrays import real
from .._numerics.samplers import Key, as_key
from .._ranks.columns import TableLike
from .._results.estimate import Estimate
from .._results.interval import Interval, check_level, normal_interval
from .._results.options import choice, function, whole
from .._results.status import Status
from .._results.table import Count, Table, Tabular, about, cell, summary
from .._runtime.activity import watched
from .._runtime.programs import own_settings, program
from .._runtime.trees import is_traced, pytree, static
from . import intervals, propagation, secants
from .advice import edge_advice
from .estimators import estimator_of
from .links import covariate_values, member_at
from .options import Options
from .sandwich import covariance_of

_HELD_FIXED = (
    "The margins are held fixed. To include their error on the data's scale, use fit_joint."
)


@program(static=("method", "count"))
def _each_interval(fits: "Fit", level: float, method: str, key: Array, count: int) -> Interval:
    return jax.vmap(lambda fit: fit._interval(level, method, key, count))(fits)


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
        n: The rows used, or the sum of their frequencies.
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
    _frequencies: Array | None = None  # (n,) of those rows
    _lag: Array | None = None  # the block length
    _origin: Array | None = None  # (k,) of the covariates, and the fit about it, which keeps digits
    _centred: "Fit | None" = None
    _options: Options | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        if allowance := state.pop("_allowance", None):  # format 2, as format 1 has `covariance`
            state["_inverse_df"] = allowance.noise
        super().__setstate__({"_" * (k == "covariance") + k: v for k, v in state.items()})

    def _lean(self) -> "Fit":
        """Without the fields that have a row for each of the data's."""
        return dataclasses.replace(
            self, _influence=None, _ranks=None, _frequencies=None, _options=None
        )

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
        products = jnp.vectorize(covariance_of, signature="(n,p),(p)->(p,p)")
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
    def options(self) -> dict[str, Any]:
        """The keywords that repeat this fit, under `jit` too, with every "auto" resolved."""
        if self._options is None:
            raise ValueError("This fit keeps no options. Call fit on the data again.")
        found = self._options.keywords(self._lag, self.covariates)
        if self.copula is None:
            return found
        params = self.params if is_traced(self.params) else jax.device_get(self.params)
        held = {self.names[k]: params[..., k] for k in set(range(len(self.names))) - set(self.free)}
        return found | {"fixed": dict(found.get("fixed", ())) | held or None, "ties": self.ties}

    @property
    def _normal(self) -> intervals.Normal:
        inverse_df = 0.0 if self._inverse_df is None else self._inverse_df
        return intervals.Normal(self.params, self.standard_error, inverse_df, (*self._ranges(),))

    @property
    def _simulation(self) -> intervals.Simulation | None:
        if self._ranks is None or self.copula is None or is_traced(self._frequencies):
            return None
        model, estimator = Model(self.copula, (), self.free), estimator_of(self.method, self.ties)
        known = self._frequencies, self.n, self.standard_error, self.status
        return intervals.Simulation(model, estimator, self._ranks, *known)

    def _simulates(self) -> Array | bool:
        return (simulation := self._simulation) is not None and simulation.is_chosen()

    def _interval(self, level: float, method: str, key: Array, count: int | None) -> Interval:
        if jnp.ndim(self.converged):
            return _each_interval(self, level, method, key, count)
        plain, simulation = intervals.transformed_interval(self._normal, level), self._simulation
        if (needed := self._simulates() if method == "auto" else method == "simulation") is False:
            return plain
        if simulation is None:
            raise ValueError(
                "method='simulation' needs a family fitted to the ranks of independent rows, with "
                "no weights, covariates, censoring or temperature. Use method='transformed'."
            )
        draws = simulation.draws(self.covariance, key, needed, count or simulation.count(level))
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
        if n_resamples is not None:
            least = intervals.least_count(len(self.free), confidence_level)
            n_resamples = whole("n_resamples", n_resamples, least)
        found = self._interval(confidence_level, method, as_key(key), n_resamples)
        return intervals.robust(found, self._normal, self.status) if method == "auto" else found

    def _interval_note(self) -> str:
        if self._simulates():
            return "intervals: simulation"
        simulation = self._simulation
        unsafe = bool(simulation and simulation.work <= 100 and simulation.wald_fails())
        return "intervals: transformed" + unsafe * "; method='simulation' is safer here, but slow"

    def _single(self, what: str) -> None:
        if batch := jnp.shape(self.converged):
            raise ValueError(f"{what} takes one fit, not a batch of shape {batch}; use jax.vmap.")

    def _covariates(self, z: TableLike) -> Array:
        if not self.covariates:
            raise ValueError("This fit has no covariates, so it has one copula: use .copula.")
        return covariate_values(z, self.covariates, self._origin)

    def at(self, z: TableLike) -> Copula:
        """The copula at these covariates: one for k values, or a batch for a table (m, k).

        A frame or a dict is matched by name. Dates count in days, as they did in `fit`.

        Examples:
            >>> trend = jc.fit(jc.Gumbel, x, covariates=jnp.linspace(0, 1, len(x)))
            >>> trend.names, trend.at([0.0, 0.5, 1.0]).batch_shape
            (('theta: intercept', 'theta: z0'), (3,))
        """
        self._single("at")
        params = (self._centred or self).params
        return member_at(self.copula, params, self._covariates(z), self._linked)

    def _member(self, params: Array) -> Copula:
        assert self.copula is not None
        return self.copula._with_params(params)

    @watched("propagate")
    @own_settings()
    def _answer(
        self,
        f: Callable[[Any, Array], ArrayLike],
        name: str,
        at: TableLike | None,
        key: Array | None,
    ) -> Estimate:
        """For f(copula, key), which draws random numbers if there is a key."""
        if at is None and self.covariates:
            raise ValueError("This fit has a copula for each z. Say which, with at=z.")
        z = None if at is None else self._covariates(at)
        random, key = key is not None, as_key(0) if key is None else key
        own, needed = self._centred or self, self._simulates()

        def of_params(params: Array, key: Array = key) -> Array:
            member: Any = params if self.copula is None or self.covariates else self._member(params)
            member = member if z is None else member_at(self.copula, params, z, self._linked)
            value = propagation.checked(name, f(member, key))
            return propagation.unless_invalid(value, member) if random and z is None else value

        draws = variance = None
        if needed is not False and (simulation := self._simulation):
            draws = simulation.draws(self.covariance, as_key(0), needed, simulation.count())
        if random:
            variance = secants.simulation_variance(lambda k: of_params(own.params, k), key)
        covariance = own.covariance if random else own._covariance
        influence = self.influence if covariance is None else None
        known = propagation.Uncertainty(own._normal, covariance, influence, draws, needed)
        value, error, path = propagation.propagate(of_params, known, variance)
        note = "" if self.copula is None else _HELD_FIXED
        return Estimate(value, error, self.status, name, self.n, self.columns, path, note=note)

    def propagate(self, f: Callable[[Any], ArrayLike], *, at: TableLike | None = None) -> Estimate:
        """The estimate of `f(copula)`, with its standard error by the delta method.

        The error is that of the copula's parameters alone: any margins in f are held fixed, and
        `fit_joint` includes theirs. Where f is too rough for its derivative to hold, as a quantile
        of draws is, secants take its place. The interval holds values that f takes on the family,
        so it stays in f's range, and it is simulated wherever the parameters' is.

        Args:
            f: A JAX function of a copula, or for `z_estimate` of the parameters, which gives a
                number or an array.
            at: For a fit with covariates, their values, as in `at`.

        Examples:
            >>> tau = jc.fit(jc.Gumbel, x).propagate(lambda copula: copula.kendall_tau())
            >>> print(f"{tau.value:.2f} ± {tau.standard_error:.2f}")
            0.48 ± 0.02
        """
        function("f", f)
        self._single("propagate")
        return self._answer(
            lambda copula, _: f(copula), propagation.name_of(f, "f(copula)"), at, None
        )

    def simulate(
        self,
        key: Key,
        statistic: Callable[[Array], ArrayLike],
        *,
        n: int = 100_000,
        at: TableLike | None = None,
    ) -> Estimate:
        """The estimate of `statistic(draws)`. Its error includes that of drawing only n.

        As in `propagate`, any margins in the statistic are held fixed.

        Args:
            key: The value is that for `copula.sample(key, n)`.
            statistic: A function of draws (n, d) on the uniform scale, which gives a number or an
                array. It need not be smooth, nor in a plain call be written in JAX.
            n: The number of draws.
            at: For a fit with covariates, their values, as in `at`.

        Examples:
            >>> both = jc.fit(jc.Gumbel, x).simulate(0, lambda u: (u > 0.9).all(1).mean())
            >>> print(f"{both.value:.2f} ± {both.standard_error:.3f}")
            0.06 ± 0.002
        """
        function("statistic", statistic)
        self._single("simulate")
        if self.copula is None:
            raise ValueError("z_estimate fits no copula to draw from. Use propagate.")
        n, name = whole("n", n, 2), propagation.name_of(statistic, "statistic(draws)")
        return self._answer(lambda copula, k: statistic(copula.sample(k, n)), name, at, as_key(key))

    def _labels(self) -> list[str]:
        """The parameters' names, with those of the columns in place of their numbers."""
        columns = self.columns
        if not columns or self.copula is None or len(set(columns)) < len(columns):
            return list(self.names)

        def named(match: re.Match[str]) -> str:
            return f"[{', '.join(columns[int(j)] for j in match[1].split(','))}]"

        return [re.sub(r"\[([\d,]+)\]", named, name) for name in self.names]

    def _advice(self) -> str:
        """For each parameter on an edge of its range, what to try."""
        if is_traced(self) or self.copula is None or self.status != "at boundary":
            return ""
        found = jax.device_get((self.params, self.standard_error, self.log_likelihood))
        return edge_advice(self.names, self._ranges(), self.copula.dim, *found)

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
        what = "Z-estimate"
        if self.copula is not None:
            what = f"{self.copula._label()} copula by {self.method}"
        what += ", with ties as intervals" * (self.ties == "interval")
        what += ", and censoring" * bool(self._options and "censored" in self._options.numbers)
        title = about(what, self.columns, self.n)
        if batch := jnp.shape(self.converged):
            return summary(title, batch, self._headline(), self.status.message)
        numbers = map(np.asarray, (self.params, self.standard_error, *self.confidence_interval()))
        free = set(self.free)
        labels = [label + " (fixed)" * (k not in free) for k, label in enumerate(self._labels())]
        notes = "\n".join(
            filter(None, [self._interval_note(), self.status.message, self._advice()])
        )
        if self.copula is not None:
            criteria = f"AIC {self.aic:.2f}, BIC {self.bic:.2f}"
            notes = f"log-likelihood {self.log_likelihood:.2f}, {criteria}\n{notes}"
        header = ["parameter", "estimate", "std. error", "2.5%", "97.5%"]
        return Table(title, header, list(zip(labels, *numbers, strict=True)), notes)
