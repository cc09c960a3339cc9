"""The result of `fit_joint`, and the answers that follow from it."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from .._estimation import secants
from .._estimation.result import Fit
from .._estimation.simulation import Scale
from .._models.base import Copula
from .._models.joint import Joint
from .._models.observed import Observed, Values, namespace
from .._models.parameters import placed
from .._numerics.arrays import real
from .._numerics.samplers import Key, as_key
from .._results.estimate import Estimate, interval_table
from .._results.interval import Bounds, Interval, check_level, normal_interval, student_quantile
from .._results.options import choice, function, whole
from .._results.status import Status, flags
from .._results.table import Count, Table, Tabular, about, summary
from .._runtime.activity import watched
from .._runtime.programs import own_settings, program
from .._runtime.trees import is_traced, pytree, static
from . import reweighting
from .families import Parametric, fetched
from .margins import Column

Domains = tuple[tuple[float, float], ...]

_OPTIONS_OF_FIT = ("fixed", "ties", "nan_policy")
_TITLES = {"ranks": "by ranks", "two_step": "in two steps", "full": "by the full likelihood"}


def moving(members: Mapping[int, Parametric], copula: Sequence[int]) -> tuple[int, ...]:
    """The places among all the parameters of the margins' free ones, and of the copula's."""
    starts = np.cumsum([0, *(len(member.names) for member in members.values())]).tolist()
    parts = [*(member.free for member in members.values()), copula]
    return tuple(start + k for start, free in zip(starts, parts, strict=True) for k in free)


def _stepped(copula: Copula, params: Array, steps: Array) -> Array:
    """The copula's parameters (..., p) plus steps, on the scales of their intervals."""
    return Scale(list(copula._ranges().values())).moved(params, steps) if steps.size else params


@program
def _moved(copula: Copula, steps: Array) -> Copula:
    return copula._with_params(_stepped(copula, copula._params(), steps))


@program(static="domains")
def _transformed(
    estimates: tuple[Array, Array, Array], copula: Copula, level: float, domains: Domains
) -> Interval:
    """The margins' parameters on their log or logit scales, and the copula's on those of `Fit`."""
    (params, error, inverse_df), k = estimates, len(domains)
    half = error * student_quantile(real(level), inverse_df)
    low, high = real(np.reshape(domains, (-1, 2)).T)
    margins = Bounds(low, high, True)

    def end(steps: Array) -> Array:
        own = margins.moved(params[..., :k], steps[..., :k])
        return jnp.concatenate([own, _stepped(copula, params[..., k:], steps[..., k:])], -1)

    return Interval(end(-half), end(half))


@program
def _verdict(value: Array, error: Array, known: Array, status: Status) -> tuple[Array, Status]:
    vanishes = ((value == 0) & (error == 0) | jnp.isinf(value)).any()
    return jnp.where(known, error, jnp.nan), Status(status.code | flags(out_of_reach=vanishes).code)


def _numbers(name: str, value: Any) -> Array:
    try:
        return real(value)
    except (TypeError, ValueError):
        raise TypeError(f"{name} must give a number or an array; got {value!r}.") from None


@pytree
class JointFit(Tabular):
    """Margins and a copula, with one sandwich covariance for all their parameters.

    Attributes:
        joint: The fitted `Joint`.
        params: (p,) margin by margin, and the copula's last. Held ones are among them.
        names: A name for each, such as `"loss: scale"`.
        standard_error: (p,). It is 0 for a held parameter, and NaN where there is none.
        covariance: (p, p).
        log_likelihood: Of `joint`. A margin from data adds no density, and enters by its ranks.
            With censoring above two columns, the copula's part is a sum over pairs.
        converged: Whether every solver found a maximum.
        status: Anything that makes the fit unreliable.
        n: The rows used.

    Examples:
        >>> from scipy import stats
        >>> result = jc.fit_joint(jc.Gumbel, stats.norm.ppf(x), [stats.norm, None])
        >>> result.names
        ('0: loc', '0: scale', 'theta')
    """

    joint: Joint
    params: Array
    standard_error: Array
    covariance: Array
    log_likelihood: Array
    converged: Array
    status: Status
    _members: dict[int, Parametric]  # the fitted margins, by column
    _columns: dict[int, Column]  # and their data
    _start: Fit  # the copula's fit to the ranks
    _influence: Array  # (free, size)
    _inverse_df: Array
    _rows: reweighting.Rows | None
    _given: dict[str, Any]  # the options that are not those of `_start`
    names: tuple[str, ...] = static()
    free: tuple[int, ...] = static()
    method: str = static()
    n: Any = Count(0)
    columns: tuple[str, ...] | None = static(default=None)

    @property
    def copula(self) -> Copula:
        """The fitted copula."""
        return self.joint.copula

    @property
    def influence(self) -> Array:
        """(n, p) each row's effect on the estimates, as in `Fit`."""
        rows, errors = fetched((self._influence, self.standard_error))
        xp, n = namespace(rows), self.n if isinstance(self.n, int) else rows.shape[-1]
        places = np.full(len(self.names), len(self._moving()))  # a row of zeros, if it is held
        places[self._moving()] = range(len(self._moving()))
        rows = xp.concatenate([rows, xp.zeros((*rows.shape[:-2], 1, rows.shape[-1]))], -2)
        found = rows[..., places, :n].swapaxes(-1, -2)
        return placed(found + 0 * errors[..., None, :])

    @property
    def aic(self) -> Array:
        """−2·log_likelihood + 2k. It compares fits in which the same columns have families."""
        return 2 * len(self.free) - 2 * self.log_likelihood

    @property
    def bic(self) -> Array:
        """−2·log_likelihood + k·log n."""
        log_n = math.log(self.n) if isinstance(self.n, int) else jnp.log(real(self.n))
        return log_n * len(self.free) - 2 * self.log_likelihood

    @property
    def options(self) -> dict[str, Any]:
        """Keywords with which `fit_joint(family, x, **options)` repeats this fit."""
        margins = [m and m.entry() for m in self._given["margins"]]
        shared = {k: v for k, v in self._start.options.items() if k in _OPTIONS_OF_FIT}
        return self._given | shared | {"margins": margins, "method": self.method}

    @property
    def _by_ranks(self) -> Fit | None:
        """The copula's own fit, if its intervals serve."""
        same = self.method == "ranks" or not self._members
        return self._start if same and self._given["block_length"] is None else None

    def _advice(self) -> str:
        on_edge = not is_traced(self) and self.status == "at boundary"
        return self._start._advice() if on_edge else ""

    @property
    def _domains(self) -> Domains:
        return tuple(domain for member in self._members.values() for domain in member.domains)

    def confidence_interval(
        self, confidence_level: float = 0.95, *, method: str = "auto", key: Key = 0
    ) -> Interval:
        """The interval (low, high) for each parameter.

        Args:
            confidence_level: Between 0 and 1.
            method: `"wald"` is estimate ± z·error. `"transformed"` is that on a log, logit or
                Fisher's scale, with Student's quantile (Satterthwaite 1946). For a copula fitted
                to the ranks of independent rows, `"auto"` and `"simulation"` give its parameters
                the intervals of `Fit.confidence_interval`. The rest are then transformed.
            key: For a simulation.
        """
        check_level(confidence_level)
        choice("method", method, ("auto", "wald", "transformed", "simulation"))
        if method == "wald":
            return normal_interval(self.params, self.standard_error, confidence_level)
        if method == "simulation" and self._by_ranks is None:
            raise ValueError(
                "method='simulation' needs a fit by 'ranks', with no block_length. "
                "Use method='transformed'."
            )
        estimates = self.params, self.standard_error, self._inverse_df
        found = _transformed(estimates, self.copula, confidence_level, self._domains)
        if method == "transformed" or self._by_ranks is None:
            return found
        own = self._by_ranks.confidence_interval(confidence_level, method=method, key=key)
        xp, k = namespace(found, own), len(self._domains)
        ends = zip(fetched(found), fetched(own), strict=True)
        return Interval(*(placed(xp.concatenate([a[..., :k], b], -1)) for a, b in ends))

    @watched("propagate")
    def propagate(
        self, f: Callable[[Joint], ArrayLike], *, key: Key = 0, n_resamples: int = 199
    ) -> Estimate:
        """The estimate of `f(joint)`, with an error that includes the margins'.

        If every margin has a family, this is the delta method, by secants. Its interval is on the
        log or logit scale where f is nearer to linear there, as a small probability is. With a
        margin from data, it is the percentiles of a Bayesian bootstrap (Rubin 1981).

        Args:
            f: A function of a `Joint` that gives a number or an array. It need not be smooth,
                nor in a plain call be written in JAX.
            key: For the bootstrap.
            n_resamples: For the bootstrap. Each calls f once.

        Examples:
            >>> from scipy import stats
            >>> result = jc.fit_joint(jc.Gumbel, stats.norm.ppf(x), [stats.norm, stats.norm])
            >>> both = result.propagate(lambda joint: joint.survival([2.0, 2.0]))
            >>> print(f"{both.value:.2f} ± {both.standard_error:.3f}")
            0.01 ± 0.003
        """
        function("f", f)
        name = getattr(f, "__name__", "<lambda>").replace("<lambda>", "f(joint)")
        return self._answer(lambda joint, _: _numbers("f", f(joint)), key, n_resamples, name, False)

    @watched("simulate")
    def simulate(
        self,
        key: Key,
        statistic: Callable[[Array], ArrayLike],
        *,
        n: int = 100_000,
        n_resamples: int = 199,
    ) -> Estimate:
        """The estimate of `statistic(draws)`, such as a value at risk.

        Its error includes the margins' and the copula's, as in `propagate`, and the simulation's.

        Args:
            key: The value is that for `joint.sample(key, n)`.
            statistic: A function of draws (n, d) that gives a number or an array.
            n: The number of draws.
            n_resamples: For the bootstrap, if a margin is from data. Each takes n new draws.

        Examples:
            >>> result = jc.fit_joint(jc.Gumbel, x)
            >>> total = result.simulate(0, lambda draws: draws.sum(1).mean(), n=2000)
            >>> print(f"{total.value:.1f} ± {total.standard_error:.2f}")
            1.0 ± 0.03
        """
        function("statistic", statistic)
        n = whole("n", n, 2)

        def simulated(joint: Joint, key: Array) -> Array:
            return _numbers("statistic", statistic(joint.sample(key, n)))

        name = getattr(statistic, "__name__", "<lambda>").replace("<lambda>", "statistic(draws)")
        return self._answer(simulated, key, n_resamples, name, True)

    @own_settings()
    def _answer(
        self, f: Callable[[Joint, Array], Array], key: Key, count: int, name: str, random: bool
    ) -> Estimate:
        if batch := jnp.shape(self.converged):
            raise ValueError(f"This takes one fit, not a batch of shape {batch}; use jax.vmap.")
        key, count = as_key(key), whole("n_resamples", count, 39)
        value, moving = f(self.joint, key), self._moving()
        if self._rows is None:
            covariance = fetched(self.covariance)[np.ix_(moving, moving)]
            variance, scale = secants.by_secants(
                lambda steps: f(self._moved(steps), key), value, covariance, self._inward()
            )
            own = secants.simulation_variance(lambda k: f(self.joint, k), key) if random else 0.0
            error, bounds = secants.combined(variance, own, scale)
        else:
            replicates = secants.each(lambda b: f(*self._replicate(key, b)), np.arange(count))
            error, bounds = reweighting.summarised(replicates)
        errors = fetched(self.standard_error)[moving]
        error, status = _verdict(value, error, (errors == errors).all(), self.status)
        how = "the delta method" if self._rows is None else f"{count} Bayesian bootstrap replicates"
        sources = "margins, the copula and the draws" if random else "margins and the copula"
        note = f"The error includes the {sources}, by {how}."
        return Estimate(value, error, status, name, self.n, self.columns, bounds, note=note)

    def _moving(self) -> np.ndarray:
        """The places of the parameters that have an influence: the free ones, but a threshold."""
        k = len(self._domains)
        return np.array(moving(self._members, [at - k for at in self.free if at >= k]), int)

    def _inward(self) -> Values:
        """Steps that take the copula's parameters clear of the ends of their ranges."""
        params, errors = fetched((self.params, self.standard_error))
        ends = [(-np.inf, np.inf)] * len(self._domains)
        low, high = np.reshape(ends + [r.box for r in self.copula._ranges().values()], (-1, 2)).T
        room = secants.REACH * errors
        return (namespace(room).clip(params, low + room, high - room) - params)[self._moving()]

    def _moved(self, steps: Values, levels: Values = ()) -> Joint:
        """The law with steps in the `_moving` parameters, and new levels for margins from data."""
        margins, k = list(self.joint.margins), 0
        for j, member in self._members.items():
            own = steps[k : (k := k + len(member.free))]
            margins[j] = member.moved(own / member.slopes()).margin()
        from_data = [(j, m) for j, m in enumerate(margins) if isinstance(m, Observed)]
        for (j, margin), row in zip(from_data, levels, strict=False):
            margins[j] = margin.with_levels(row)
        places = self._moving()[k:] - len(self._domains)
        among_all = places[:, None] == np.arange(len(self.names) - len(self._domains))
        copula = _moved(self.copula, namespace(steps).where(among_all, steps[k:, None], 0).sum(0))
        return Joint._of(copula, margins, self.columns)

    def _replicate(self, key: Array, b: Array) -> tuple[Joint, Array]:
        """A bootstrap replicate of the law, and a key of its own."""
        keys = secants.other_key(key, 2 * b), secants.other_key(key, 2 * b + 1)
        lag = self._given["block_length"]
        moves = reweighting.replicate(keys[0], self._rows, self._influence, lag)
        return self._moved(*fetched(moves)), keys[1]

    def _headline(self) -> dict[str, Array]:
        return {name: self.params[..., k] for k, name in enumerate(self.names)}

    def _shown(self) -> Table:
        return super()._shown() if is_traced(self) else self._table()

    def _table(self) -> Table:
        what = f"{self.copula._label()} copula and margins, {_TITLES[self.method]}"
        title = about(what, self.columns, self.n)
        if batch := jnp.shape(self.converged):
            return summary(title, batch, self._headline(), self.status.message)
        numbers = map(np.asarray, (self.params, self.standard_error, *self.confidence_interval()))
        labels = [name + " (fixed)" * (k not in self.free) for k, name in enumerate(self.names)]
        simulated = self._by_ranks is not None and self._by_ranks._simulates()
        return interval_table(
            title,
            list(map(list, zip(labels, *numbers, strict=True))),
            "transformed" + "; simulation for the copula" * bool(simulated),
            "margins: " + ", ".join(map(self._describe, range(self.copula.dim))),
            f"log-likelihood {self.log_likelihood:.2f}, AIC {self.aic:.2f}, BIC {self.bic:.2f}",
            self.status.message,
            self._advice(),
        )

    def _describe(self, j: int) -> str:
        law = self.joint.margins[j].describe() if j in self._members else "the data's own"
        censored = self._given["censored"]
        count = 0 if censored is None else np.count_nonzero(np.asarray(censored)[:, j])
        return f"{self.joint._names[j]} ~ {law}" + f" ({count} censored)" * bool(count)
