"""A family for one column, and the first two derivatives of each row's terms in its parameters.

SciPy's families cannot be differentiated by JAX, and nor can the cdfs of NumPyro's gamma, beta
and t. So derivatives are central differences, in steps that are of order 1 for one row.
"""

import copy
import dataclasses
import functools
import itertools
from types import ModuleType
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from .._models.joint import log_odds
from .._models.margins import Distribution, Law, from_scipy
from .._models.observed import Values, namespace
from .._numerics.arrays import real
from .._runtime.programs import program
from .._runtime.trees import is_traced, pytree, static

REAL, POSITIVE, UNIT = (-np.inf, np.inf), (0.0, np.inf), (0.0, 1.0)
_SHORT = 0.25  # a first difference loses less to rounding than a second, so takes a shorter step


class Jet(NamedTuple):
    """A value for each row, with its derivatives in k steps."""

    value: Values  # (size,)
    slope: Values  # (k, size)
    curvature: Values  # (k, k, size)


def fetched(tree: Any) -> Any:
    """Concrete arrays as NumPy's doubles, in which sums over the rows lose nothing."""
    return tree if is_traced(tree) else jax.tree.map(np.float64, jax.device_get(tree))


@functools.cache
def _template(family: Any) -> Law:
    return family(*[1] * family.numargs)


@pytree
class Parametric:
    """A member of a family. With no names, `family` is None and `known` is the law."""

    values: Values  # all the parameters
    unit: Values  # the size of a step in each free one, on its line, log or logit scale
    family: Any = static()
    names: tuple[str, ...] = static()
    domains: tuple[tuple[float, float], ...] = static()
    free: tuple[int, ...] = static()
    known: Distribution | None = None

    @property
    def on_host(self) -> bool:
        return self.known.tree is None if self.known else from_scipy(self.family)

    def moved(self, steps: Values) -> Self:
        """The member at these steps (k, ...), which is a batch if they have more axes."""
        xp, values = namespace(self, steps), list(self.values)
        for place, unit, step in zip(self.free, self.unit, steps, strict=True):
            value, growth = values[place], unit * step
            if self.domains[place] == REAL:
                values[place] = value + growth
            else:
                grown = value * xp.exp(xp.clip(growth, -50, 50))
                values[place] = grown / (1 - value + grown if self.domains[place] == UNIT else 1)
        return dataclasses.replace(self, values=values)

    def slopes(self) -> Values:
        """(k,) how far each free parameter moves for a small step."""
        rates = {REAL: lambda v: 1, POSITIVE: lambda v: v, UNIT: lambda v: v * (1 - v)}
        found = [rates[self.domains[k]](self.values[k]) for k in self.free]
        return namespace(self).asarray(found, float) * self.unit

    def margin(self) -> Distribution:
        """The law. Its parameters may be arrays."""
        if self.known:
            return self.known
        named = dict(zip(self.names, self.values, strict=True))
        if not self.on_host:
            with jax.numpy_dtype_promotion("standard"):
                return Distribution.of(
                    self.family(**jax.tree.map(real, named), validate_args=False)
                )
        law = copy.copy(_template(self.family))  # freezing anew takes longer than 1,000 densities
        law.args, law.kwds = (), {k: v if np.ndim(v) else float(v) for k, v in named.items()}
        law.a, law.b = self.family.support(*self.values[: self.family.numargs])
        return Distribution.of(law)

    def entry(self) -> Any:
        """What a user would put in `margins`, for this family with these parameters held."""
        if self.known:
            return self.known.law
        held = (k for k in range(len(self.names)) if k not in self.free)
        return self.family, {self.names[k]: self.values[k] for k in held}

    def holding(self, name: str, value: float) -> Self:
        place = self.names.index(name)
        kept = [k for k, free in enumerate(self.free) if free != place]
        return dataclasses.replace(
            self,
            values=[value if k == place else v for k, v in enumerate(self.values)],
            unit=self.unit[kept],
            free=tuple(self.free[k] for k in kept),
        )

    def rescaled(self, x: Values, shares: Values) -> Self:
        """With steps that move a row's log density by about 1. Powers of 2 round no location."""
        slope = self.jets(x, None, odds=False)[0].slope
        xp = namespace(slope, shares)
        with np.errstate(all="ignore"):
            squares = xp.where(xp.isfinite(slope), slope, 0) ** 2
            unit = 2 ** xp.round(xp.log2(self.unit / xp.sqrt((squares * shares).sum(1))))
        most = np.array([np.inf if self.domains[k] == REAL else 1.0 for k in self.free])
        unit = xp.where(xp.isfinite(unit) & (unit > 0), xp.minimum(unit, most), self.unit)
        return dataclasses.replace(self, unit=jax.lax.stop_gradient(unit) if xp is jnp else unit)

    def jets(self, x: Values, flags: Values | None, odds: bool) -> tuple[Jet, Jet | None]:
        """Each row's log-likelihood; and if wanted, the log odds of its level."""
        if not self.on_host:
            return fetched(_compiled_jets(self, x, flags, odds))
        with np.errstate(all="ignore"):
            return _jets(self, np, x, flags, odds)


def difference_step(xp: ModuleType) -> float:
    """About the fourth root of a special function's error, which suits a second difference."""
    return 2.0**-13 if xp is np or real(0).dtype.itemsize == 8 else 2.0**-4


def _stencil(k: int) -> np.ndarray:
    """Steps (k, 1 + 2m): none; short and whole ones on each axis; sums of two; the reverse."""
    eye = np.eye(k)
    sums = (a + b for a, b in itertools.combinations(eye, 2))
    half = np.reshape([*(_SHORT * eye), *eye, *sums], (-1, k or 1))
    return np.vstack([np.zeros((1, k)), half[:, :k], -half[:, :k]]).T


def _differences(xp: ModuleType, values: Values, k: int) -> Jet:
    """From values (1 + 2m, size) on the stencil."""
    h, centre, (ahead, behind) = difference_step(xp), values[0], xp.split(values[1:], 2)
    second = (ahead + behind - 2 * centre)[k:] / h**2
    place = np.diag(np.arange(k))
    place[np.triu_indices(k, 1)] = np.arange(k, len(second))
    both = second[np.maximum(place, place.T)]
    mixed = (both - second[:k] - second[:k, None]) / 2
    curvature = xp.where(np.eye(k, dtype=bool)[..., None], both, mixed)
    return Jet(centre, (ahead - behind)[:k] / (2 * _SHORT * h), curvature)


def _exact_density(member: Parametric, x: Values) -> Jet:
    def first_order(steps: Values) -> tuple[Values, tuple[Values, Values]]:
        at = jax.jacfwd(lambda steps: (member.moved(steps).margin().logpdf(x),) * 2, has_aux=True)
        slope, value = at(steps)
        return slope, (value, slope)

    curvature, (value, slope) = jax.jacfwd(first_order, has_aux=True)(jnp.zeros(len(member.free)))
    return Jet(value, slope.T, curvature.T)


def _jets(
    member: Parametric, xp: ModuleType, x: Values, flags: Values | None, odds: bool
) -> tuple[Jet, Jet | None]:
    k, stencil = len(member.free), _stencil(len(member.free))
    margin = member.moved(difference_step(xp) * stencil[..., None]).margin()

    def jet(values: Values) -> Jet:
        return _differences(xp, xp.asarray(values, float).reshape(-1, len(x)), k)

    own = _exact_density(member, x) if xp is jnp and k else jet(margin.logpdf(x))
    if flags is None and not odds:
        return own, None
    (_, at_least), level = margin.span(x)
    if flags is not None:
        chance = xp.where(flags > 0, at_least, xp.where(flags < 0, level[0], 1))
        own = Jet(*map(functools.partial(xp.where, flags == 0), own, jet(xp.log(chance))))
    return own, jet(log_odds(level)) if odds else None


@program(static="odds")
def _compiled_jets(
    member: Parametric, x: Values, flags: Values | None, odds: bool
) -> tuple[Jet, Jet | None]:
    return _jets(member, jnp, real(x), flags, odds)
