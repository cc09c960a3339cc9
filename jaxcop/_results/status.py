"""Numerical trouble, carried as data."""

from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._numerics.arrays import index
from .._runtime.programs import own_settings, program
from .._runtime.trees import is_traced, pytree
from .options import caution

# A flag's place in this table is its bit in `Status.code`: add new ones at the end.
ADVICE = {
    "invalid input": "The traced input has NaN, a constant column or a value out of range. "
    "Call without jit or vmap to have it named.",
    "no finite optimum": "The fit improves without end, as when columns are perfectly dependent. "
    "Drop the duplicate column, or use Comonotonic.",
    "not converged": "The solver did not settle. Try another method, family or start.",
    "at boundary": "An estimate lies on the edge of its range, and has no standard error. "
    "The printed fit names it, and says what to try.",
    "not identified": "The data do not determine every parameter, so there are no standard "
    "errors. Hold or remove the redundant one.",
    "repaired": "The pairwise correlations were not positive definite, and were repaired.",
    "no standard error": "This estimator has no known normal limit. Use bootstrap for intervals.",
    "no normal limit": "The standard error is unreliable: the estimate has no normal limit where "
    "the copula meets independence. Use independence_test there, and for an absolute value "
    "bootstrap with method='subsample'.",
    "ties": "The data have ties, which this calibration ignores. Use method='auto' and "
    "correction=True outside jit and vmap, or name a method that allows ties. contrast_test has "
    "none: test a hypothesis that has a function of its own, or use gof_test.",
    "failed replicates": "Some replicates failed and were left out; n_failed counts them.",
    "coarse grid": "The supremum is over a grid coarser than the ranks. Raise grid= to refine it.",
    "vanishing weight": "A weight of the mixture is within two standard errors of 0, so its "
    "component is not determined, and the standard errors are unreliable. Fit without it.",
    "serial dependence": "Neighbouring rows are alike, so errors and p-values are too small. "
    "If the rows are in time or space order, pass block_length='auto'; in a test of fit, "
    "to gof_test with its default statistic and method.",
    "heavy ties": "Long runs of ties hide ranks that this estimate needs, and bias it. "
    "Fit a family by pseudo-likelihood, with ties='interval'.",
    "ties in the tail": "A run of ties hides which rows are the most extreme, so the tail "
    "coefficient is not determined. Set level to the share of rows up to the end of that run.",
    "biased replicates": "The replicates lie far from the statistic, or all equal it, so the "
    "interval is unreliable. Try method='subsample', or draw from a fitted copula.",
    "few rows": "For so strong a dependence or so many columns, the rows are too few for "
    "multipliers. Use method='auto' and correction=True outside jit and vmap, or name the method "
    "that simulates. contrast_test has none, and needs more rows.",
    "no statistic": "The statistic is not a finite number. Use statistic='auto', with no weight.",
    "no likelihood": "Some rows lie where the fitted copula has no mass, so its log-likelihood is "
    "−∞. Rotate the family by 90 or 270 degrees, or use method='pseudo_likelihood'.",
    "light tails": "df is at the top of its range, and has no standard error: the tails are no "
    "heavier than normal ones. Use Gaussian in place of StudentT, or hold df with fixed=.",
    "many columns": "A few rows dominate a product over so many columns, so the interval is "
    "unreliable. Use version=3, the mean over the pairs.",
    "not extreme value": "A(t) is above 1 beyond chance, which no extreme-value copula allows: the "
    "dependence is negative. Negate one column, and check with extreme_value_test.",
    "constant column": "A traced column is constant. Its smooth ranks are all ½, and pass on no "
    "gradient. Drop it, or ignore its entries.",
    "no dynamics": "A constant copula has the lower BIC, so no dynamics are needed, and a and b "
    "are poorly determined. Fit without dynamics=.",
    "end of support": "A margin's likelihood is greatest where its support starts at the data, so "
    "loc is set just below the least value, and has no standard error. Hold it if it is known, "
    "as in (stats.gamma, {'loc': 0}).",
    "margin not converged": "A margin's likelihood has no smooth peak, so it has no standard "
    "errors. Hold a parameter that ends its support or is at a kink; where one has run off, use "
    "the simpler family that is its limit.",
    "out of reach": "An answer is 0 or infinite, and does not move with the parameters. Unless the "
    "model makes it so, the event lies beyond a margin's support or beyond all the draws, and the "
    "error says nothing. Raise n, or give that column a family with a longer tail.",
    "weakly identified": "With tails so light, these rows say little about skewness, which can "
    "pass for correlation. The standard errors of both are too small, and their default intervals "
    "are their whole range. Use StudentT, or hold delta with fixed=.",
}
_BIT = {name: 1 << place for place, name in enumerate(ADVICE)}
_WARNED = (
    *tuple(ADVICE)[1:6],
    "vanishing weight",
    "no likelihood",
    "weakly identified",
    "end of support",
    "margin not converged",
)


@pytree
class Status:
    """What went wrong in a result, if anything: a set of named flags.

    It compares equal to the name of any flag that it holds, and to `"ok"` if it holds
    none. `ok` and `has` give boolean arrays, and work under `jit` and `vmap`.

    Attributes:
        code: One bit per flag; 0 when all is well.

    Examples:
        >>> status = jc.fit(jc.Gumbel, x).status
        >>> status == "ok", bool(status.has("at boundary"))
        (True, False)
    """

    code: Array

    @property
    def ok(self) -> Array:
        """Whether no flag is set."""
        with own_settings():
            return self.code == 0

    def has(self, flag: str) -> Array:
        """Whether the flag of this name is set."""
        if flag not in _BIT:
            raise ValueError(f"flag must be one of {', '.join(map(repr, _BIT))}; got {flag!r}.")
        with own_settings():
            return self.code & _BIT[flag] != 0

    def _without(self, *names: str) -> "Status":
        return Status(_both(self.code, np.int32(~sum(_BIT[name] for name in names))))

    @property
    def message(self) -> str:
        """A sentence for each flag, saying what to try."""
        return "\n".join(f"{self._label(flag)}: {ADVICE[flag]}" for flag in self._advised())

    def _fetched(self) -> np.ndarray:
        """An explicit transfer, which `jax.transfer_guard("disallow")` permits."""
        return np.asarray(jax.device_get(self.code))

    def _advised(self) -> list[str]:
        """The flags, less "at boundary" where "light tails" says which boundary."""
        code = self._fetched()
        return list(Status(np.where(code & _BIT["light tails"], code & ~_BIT["at boundary"], code)))  # type: ignore[arg-type]

    def _label(self, flag: str) -> str:
        hits = self._fetched() & _BIT[flag] != 0
        return f"{flag} ({hits.sum()} of {hits.size})" if hits.shape else flag

    def __iter__(self) -> Iterator[str]:
        code = self._fetched()
        return (flag for flag, bit in _BIT.items() if (code & bit).any())

    def __or__(self, other: "Status") -> "Status":
        return Status(_either(self.code, other.code))

    def __eq__(self, other: object) -> bool:
        if isinstance(other, Status):
            return np.array_equal(self._fetched(), other._fetched())
        return other in (list(self) or ["ok"])

    def __str__(self) -> str:
        return ", ".join(map(self._label, self)) or "ok"

    def __repr__(self) -> str:
        return f"Status({self})" if printable(self.code) else f"Status({self.code!r})"


_either, _both = program(lambda a, b: a | b), program(lambda a, b: a & b)


def printable(*values: Any) -> bool:
    """Whether these are concrete numbers, rather than tracers or what `tree.map` left."""
    kinds = Array | np.ndarray | np.generic
    return all(isinstance(value, kinds) for value in values) and not is_traced(values)


def flags(valid: Any = True, **raised: Any) -> Status:
    """A status from conditions named as the flags are. Invalid input hides the rest."""
    code = index(0)
    for name, condition in raised.items():
        code |= index(condition) * _BIT[name.replace("_", " ")]
    return Status(jnp.where(valid, code, _BIT["invalid input"]))


def warn(status: Status, subject: str, advice: str = "") -> None:
    """Tell a plain caller of a public function that an estimate is unreliable."""
    if not is_traced(status) and any(flag in _WARNED for flag in status):
        caution(f"{subject}: {status.message}\n{advice}".strip(), RuntimeWarning)
