"""The law of one column, from a user's distribution.

Its own methods are asked only what they are sure to know: the cdf inside the support, and for a
discrete law at its atoms. What they leave out, or round away in a tail, is worked out here.
"""

from collections.abc import Callable
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._numerics import quadrature
from .._numerics.arrays import eps, real
from .._runtime import loops
from .._runtime.programs import program
from .._runtime.trees import is_traced, pytree, static
from .observed import Observed, Values
from .parameters import placed
from .sampling import Level

Law = Any  # SciPy's, NumPyro's, or anything else with a method `cdf`

_SCIPY_DISCRETE = {"rv_discrete", "rv_discrete_frozen", "DiscreteDistribution"}
_TAIL_TERMS = 128


def method(law: Law, *names: str) -> Callable[..., Values] | None:
    return next((getattr(law, name) for name in names if callable(getattr(law, name, None))), None)


def from_scipy(law: Law) -> bool:
    return any(cls.__module__.startswith("scipy") for cls in type(law).__mro__)


def _least_float(holds: Callable[[Values], Values], like: Values, compiled: bool) -> Values:
    """The least float from which a condition holds, by bisection on its bits: on any scale."""
    xp, whole = np if isinstance(like, np.ndarray) else jnp, np.dtype(f"i{like.dtype.itemsize}")

    def number(place: Values) -> Values:
        return xp.where(place < 0, -1, 1).astype(like.dtype) * xp.abs(place).view(like.dtype)

    def halve(_: object, ends: tuple[Values, Values]) -> tuple[Values, Values]:
        middle = (ends[0] >> 1) + (ends[1] >> 1) + (ends[0] & ends[1] & 1)
        found = holds(number(middle))
        return xp.where(found, ends[0], middle), xp.where(found, middle, ends[1])

    top = xp.full(like.shape, np.array(np.inf, like.dtype).view(whole))
    if compiled:
        return number(loops.fori_loop(0, 8 * whole.itemsize, halve, (-top, top))[1])
    ends = -top, top
    for step in range(8 * whole.itemsize):
        ends = halve(step, ends)
    return number(ends[1])


@pytree
class Distribution:
    """Anything with a cdf. It is data if it is a pytree, and its methods must then trace."""

    tree: Law
    opaque: Law = static()

    categories = None

    @classmethod
    def of(cls, law: Law) -> Self:
        return cls(None, law) if jax.tree_util.all_leaves([law]) else cls(law, None)

    @property
    def law(self) -> Law:
        return self.opaque if self.tree is None else self.tree

    @property
    def discrete(self) -> bool:
        if from_scipy(self.law):  # whose newer continuous laws have a pmf too
            return any(cls.__name__ in _SCIPY_DISCRETE for cls in type(self.law).__mro__)
        return bool(getattr(self._support, "is_discrete", method(self.law, "pmf")))

    tied = discrete

    @property
    def _support(self) -> Any:
        """NumPyro's constraint, if there is one."""
        return getattr(self.law, "support", None)

    @property
    def _xp(self) -> Any:
        return np if from_scipy(self.law) else jnp

    def _array(self, x: Values) -> Values:
        """x as the distribution takes it: for SciPy, in NumPy's double precision."""
        if self._xp is jnp:
            return real(placed(x))
        if is_traced(x):
            raise TypeError(
                "SciPy's distributions cannot be traced. Call without jit, vmap or grad, or take "
                "the margins from data or from NumPyro."
            )
        return np.asarray(jax.device_get(x), float)

    def _ask(self, x: Values, *names: str) -> Values | None:
        """What the first of these methods says, or None if the law lacks or cannot run it."""
        try:
            with np.errstate(all="ignore"), jax.numpy_dtype_promotion("standard"):
                return self._array(f(x)) if (f := method(self.law, *names)) else None
        except (NotImplementedError, ImportError):
            return None

    def _need(self, x: Values, *names: str) -> Values:
        if (answer := self._ask(x, *names)) is None:
            raise TypeError(
                f"This needs a margin with a working {' or '.join(names)}, which "
                f"{self.describe()} lacks. Use another, such as one from scipy.stats."
            )
        return answer

    # The support

    def _ends(self) -> tuple[Values, Values]:
        low = getattr(self._support, "lower_bound", -np.inf)
        return self._array(low), self._array(getattr(self._support, "upper_bound", np.inf))

    def _admitted(self, x: Values) -> tuple[Values, Values]:
        """Whether x lies between the ends of the support; and x, or a harmless point if not."""
        xp, (low, high) = self._xp, self._ends()
        within = xp.isfinite(x) & (low <= x) & (x <= high)
        if callable(feasible := getattr(self._support, "feasible_like", None)):
            with jax.numpy_dtype_promotion("standard"):
                within &= self._support(xp.floor(x) if self.discrete else x)
                harmless = real(feasible(xp.broadcast_to(x, within.shape)))
                return within, xp.where(within, x, lax.stop_gradient(harmless))
        return within, xp.where(within, x, 1.0)

    def _atom(self, x: Values, later: int = 0) -> Values:
        """The last place at or below x where a discrete law can have mass, or a later one."""
        if self._xp is jnp:
            return jnp.floor(x) + later
        offset = self.law.median()
        if (listed := getattr(getattr(self.law, "dist", self.law), "xk", None)) is None:
            return np.floor(x - offset % 1) + offset % 1 + later
        places = np.r_[-np.inf, listed - listed[0] + self.law.support()[0], np.inf]
        return places[np.minimum(np.searchsorted(places, x, "right") - 1 + later, len(places) - 1)]

    def inside(self, low: Values, high: Values) -> tuple[Values, Values]:
        """The least and the greatest value that a draw in (low, high] can have."""
        if not self.discrete:
            return low, high
        return self._atom(self._array(low), 1), self._atom(self._array(high))

    # Probabilities

    def logpdf(self, x: Values) -> Values:
        """The log of the density, or for a discrete law of the mass at x."""
        x, xp = self._array(x), self._xp
        within, safe = self._admitted(self._atom(x) if self.discrete else x)
        if self.discrete and not method(self.law, "logpmf", "log_prob"):
            found = xp.log(self._need(safe, "pmf"))
        else:
            found = self._need(safe, "logpmf" if self.discrete else "logpdf", "log_prob")
        within = within & (safe == x) if self.discrete else within
        return xp.where(within, found, xp.where(xp.isnan(x), x, -xp.inf))

    def _own_level(self, x: Values) -> Level:
        x, xp = self._atom(x) if self.discrete else x, self._xp
        within, safe = self._admitted(x)
        u, rest = self._need(safe, "cdf"), self._ask(safe, "sf", "ccdf")
        beyond = xp.where(xp.isnan(x), x, xp.asarray(x > safe, float))
        return (
            xp.where(within, xp.clip(u, 0, 1), beyond),
            xp.where(within, xp.clip(1 - u if rest is None else rest, 0, 1), 1 - beyond),
        )

    @property
    def _rounds_tails(self) -> bool:
        """Whether the law has only 1 − cdf for its upper tail, but a density to do better with."""
        has_density = self.tree is not None and method(self.law, "logpdf", "logpmf", "log_prob")
        return bool(has_density) and not method(self.law, "sf", "ccdf")

    def level(self, x: Values) -> Level:
        """P(X ≤ x) and P(X > x), each with relative accuracy."""
        x = self._array(x)
        return _exact_level(self, x) if self._rounds_tails else self._own_level(x)

    def _tail(self, x: Array, upper: Array) -> Array:
        """P(X > x) where `upper`, and P(X ≤ x) elsewhere, from the density; or NaN."""
        sign = jnp.where(upper, real(1), -1)
        if self.discrete:
            steps = real(np.arange(_TAIL_TERMS)).reshape(-1, *[1] * x.ndim)
            terms = jnp.exp(self.logpdf(jnp.floor(x) + real(upper) + sign * steps))
            return jnp.where(terms[-1] <= eps() * terms.sum(0), terms.sum(0), jnp.nan)
        rule = quadrature.tanh_sinh(*((41, 1e-7) if eps() > 1e-10 else (101, 1e-14)))
        s, rest, weights = (
            real(a).reshape(-1, *[1] * x.ndim) for a in (rule[0], rule[0][::-1], rule[1])
        )
        # Half of the nodes lie within the length over which the density changes by a factor e.
        slope = abs(lax.stop_gradient(jax.jvp(self.logpdf, (x,), (jnp.ones_like(x),))[1]))
        end = jnp.where(upper, *self._ends()[::-1])
        bounded = jnp.isfinite(end)
        nearness = jnp.where(bounded, 1 / abs(jnp.where(bounded, end - x, 1)), 0)
        rate = jnp.maximum(slope, nearness)
        divisor = rate * rest + nearness * s
        density = jnp.exp(self.logpdf(x + sign * s / divisor))
        return jnp.sum(weights * density * (rate / divisor) / divisor, 0)

    def span(self, x: Values) -> tuple[Level, Level]:
        """The least and greatest level whose quantile is x. They differ at an atom."""
        u, rest = self.level(x)
        atom = self._xp.exp(self.logpdf(x)) if self.discrete else 0
        return ((u - atom).clip(0), (rest + atom).clip(0, 1)), (u, rest)

    # Quantiles

    def quantile(self, u: Array, rest: Array) -> Array:
        u, rest, xp = self._array(u), self._array(rest), self._xp
        if self.tree is not None:
            return _traced_quantile(self, u, rest)
        if (x := self._own_quantile(u, rest)) is None:
            return placed(self._inverse(self.level, u, rest))
        if xp is np and (lost := ~np.isfinite(x) | self.discrete & (rest < 1e-9)).any():
            x = np.where(lost, self._inverse(self.level, u, rest), x)
        return placed(x)

    def _own_quantile(self, u: Values, rest: Values) -> Values | None:
        if not method(self.law, "isf", "iccdf"):
            return self._ask(u, "ppf", "icdf", "quantile")
        lower, upper = self._ask(u, "ppf", "icdf", "quantile"), self._ask(rest, "isf", "iccdf")
        return None if lower is None or upper is None else self._xp.where(u > 0.5, upper, lower)

    def _inverse(self, level: Callable[[Values], Level], u: Values, rest: Values) -> Values:
        """The least x whose level is u or more."""
        xp = self._xp

        def reached(x: Values) -> Values:
            below, above = level(x)
            found = xp.where(u > 0.5, above <= rest, below >= u)
            return xp.where(xp.isnan(below), x > 0, found)  # a formula may overflow far out

        like = level(u)[0]  # which has the shape of a batch of laws too
        x = _least_float(reached, like, compiled=self.tree is not None)
        return xp.where(xp.isnan(like), like, self._atom(x) + 0.0 if self.discrete else x)

    def extent(self) -> tuple[float, float] | None:
        """Where most of the values lie, if the law knows that in double precision."""
        ends = self._ask(np.array([0.01, 0.99]), "ppf", "icdf") if self._is_scalar() else None
        return None if ends is None else (float(ends[0]), float(ends[1]))

    def _is_scalar(self) -> bool:
        return self._xp is np and np.ndim(self.law.support()[0]) == 0

    def describe(self) -> str:
        return getattr(getattr(self.law, "dist", None), "name", type(self.law).__name__)


Margin = Observed | Distribution


@program
def _exact_level(margin: Distribution, x: Array) -> Level:
    u, rest = margin._own_level(x)
    within, safe = margin._admitted(x)
    low, high = margin._ends()
    far = (
        within & (jnp.minimum(u, rest) < eps() ** 0.5) & (margin.discrete | (low < x)) & (x < high)
    )

    def tails() -> Array:
        # The other rows take a point where the integral is tame, which keeps NaN out of gradients.
        harmless = lax.stop_gradient(jnp.broadcast_to(safe, far.shape).ravel()[far.argmax()])
        return margin._tail(jnp.where(far, x, harmless), upper)

    upper = jnp.where(far, rest < u, (rest < u).ravel()[far.argmax()]) if far.size else far
    tail = loops.when(far.any(), tails) if far.size else u
    far &= jnp.isfinite(tail)
    return jnp.where(far & ~upper, tail, u), jnp.where(far & upper, tail, rest)


@program
def _traced_quantile(margin: Distribution, u: Array, rest: Array) -> Array:
    frozen, *target = lax.stop_gradient((margin, u, rest))

    def moving(x: Array) -> Array:
        """x, with the derivatives that keep its level at u."""
        if margin.discrete or not method(margin.law, "logpdf", "log_prob"):
            return x
        gap, density = margin._own_level(x)[0] - u, jnp.exp(frozen.logpdf(x))
        return x - (gap - lax.stop_gradient(gap)) / jnp.where(density > 0, density, jnp.inf)

    # NumPyro's discrete laws have the quantile function of a continuous one, if any.
    x = None if margin.discrete else margin._own_quantile(u, rest)
    x = moving(frozen._inverse(frozen._own_level, *target)) if x is None else x
    if not margin._rounds_tails:
        return x
    lost = (abs(1 - u - rest) > 1e-3 * rest) | (u < eps() / 4)  # only under a rare condition
    exact = loops.when(lost.any(), lambda: frozen._inverse(frozen.level, *target))
    return jnp.where(lost, moving(jnp.where(lost, exact, lax.stop_gradient(x))), x)
