"""From a user's entry in `margins` to a member of the family that is near the data.

The start is the best of a grid, whose locations and scales come from the data's quantiles.
"""

import dataclasses
import inspect
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._models.joint import column_index
from .._models.margins import Distribution, from_scipy, method
from .._models.observed import Values, namespace
from .._models.parameters import numbers
from .._numerics import quadrature
from .._numerics.arrays import real
from .._runtime.programs import program
from .._runtime.trees import is_traced
from .families import POSITIVE, REAL, UNIT, Parametric, fetched

# None; a family; a family with the parameters to hold; or a distribution that is known.
Entry = Any
Margins = Sequence[Entry] | Mapping[Any, Entry] | None

_SHAPES = (-0.4, -0.1, 0.1, 0.3, 0.6, 0.9, 1.5, 3.0, 8.0, 30.0, 200.0)
_NUMPYRO_SHAPES = ("df", "concentration", "alpha", "sharpness", "asymmetry")
_LEVELS = np.r_[0, quadrature.midpoints(32), 1]  # the ends only have to lie in the support


def entries(margins: Margins, names: Sequence[str]) -> list[Entry]:
    """An entry for each column."""
    if margins is None or isinstance(margins, Mapping):
        found = {column_index(column, names): entry for column, entry in (margins or {}).items()}
        if len(found) < len(margins or {}):
            raise ValueError("margins names a column twice.")
        return [found.get(j) for j in range(len(names))]
    if not isinstance(margins, list | tuple) or any(isinstance(m, Mapping) for m in margins):
        raise TypeError(
            "margins must be a list with an entry for each column, or a dict by column, as in "
            "[stats.gamma, (stats.lomax, {'loc': 0})]."
        )
    if len(margins) != len(names):
        raise ValueError(f"margins has {len(margins)} entries, but x has {len(names)} columns.")
    return list(margins)


def declared(entry: Entry, label: str) -> Parametric:
    """The family that an entry names, with NaN for the parameters that are free."""
    pair = isinstance(entry, tuple | list) and len(entry) == 2 and isinstance(entry[1], Mapping)
    family = entry[0] if pair else entry
    held: Mapping[str, Any] = entry[1] if pair else {}
    if from_scipy(family) and hasattr(family, "numargs"):
        shapes = (family.shapes or "").replace(",", " ").split()
        discrete = hasattr(family, "pmf")
        domains = dict.fromkeys([*shapes, "loc"], REAL) | ({} if discrete else {"scale": POSITIVE})
        held = {"loc": 0, **held} if discrete else held
    elif isinstance(family, type) and hasattr(family, "arg_constraints"):
        arguments = inspect.signature(family.__init__).parameters  # type: ignore[misc]
        domains = {
            a: _domain(family.arg_constraints[a]) for a in arguments if a in family.arg_constraints
        }
    elif not pair and not isinstance(family, type) and method(family, "cdf"):
        return Parametric([], np.ones(0), None, (), (), (), Distribution.of(family))
    else:
        raise TypeError(
            f"The margin of {label} must be None, a family such as scipy.stats.gamma or "
            "numpyro.distributions.Gamma, such a family paired with a dict of parameters to "
            f"hold, or a distribution; got {entry!r}."
        )
    for name in held.keys() - domains.keys():
        raise ValueError(
            f"The margin of {label} has no parameter {name!r}; it has: {', '.join(domains)}."
        )
    for name in (name for name, domain in domains.items() if not domain and name not in held):
        raise _must_hold(name, label)
    values = [_held(name, held[name], label) if name in held else np.nan for name in domains]
    free = tuple(k for k, name in enumerate(domains) if name not in held)
    ends = tuple(domain or REAL for domain in domains.values())
    return Parametric(values, np.ones(len(free)), family, tuple(domains), ends, free)


def _held(name: str, value: Any, label: str) -> Values:
    number = numbers(f"The held {name} of {label}", value, float)
    if number.shape or not (is_traced(number) or np.isfinite(number)):
        raise ValueError(f"The held {name} of {label} must be one finite number; got {value}.")
    return number[()]


def _must_hold(name: str, label: str) -> ValueError:
    return ValueError(
        f"The margin of {label} has a parameter {name!r} that is a whole number or ends its "
        f"support. Hold it, as in (family, {{{name!r}: value}})."
    )


def _domain(constraint: Any) -> Any:
    """The range of one of NumPyro's parameters, or None if it is not one that can be fitted."""
    if "ependent" in type(constraint).__name__ or constraint.is_discrete:
        return None
    ends = getattr(constraint, "lower_bound", -np.inf), getattr(constraint, "upper_bound", np.inf)
    return ends if ends in (REAL, POSITIVE, UNIT) else None


def _grid(axes: Sequence[Values]) -> list[Values]:
    xp = namespace(axes)
    return [a.ravel() for a in xp.meshgrid(*(xp.asarray(axis, float) for axis in axes))]


def _best(member: Parametric, candidates: list[Values], points: Values) -> Values:
    """The parameters under which the points are likeliest; NaN if none has them in its support."""
    xp = namespace(candidates, points)
    table = xp.stack(xp.broadcast_arrays(*candidates)).reshape(len(candidates), -1)
    logs = dataclasses.replace(member, values=list(table[..., None])).margin().logpdf(points)
    fits = xp.where(xp.isfinite(logs).all(1), logs[:, 1:-1].sum(1), -xp.inf)
    return xp.where(fits.max() > -xp.inf, table[:, fits.argmax()], xp.nan)


def _locations_and_scales(
    member: Parametric, shapes: list[np.ndarray], points: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """(3, shapes) Those that match the quartiles, the upper quartile alone, or the range."""
    levels, (*_, loc, scale) = np.array([[0], [0.25], [0.5], [0.75], [1]]), member.values
    low, first, middle, third, high = member.family.ppf(levels, *shapes)
    least, lower, median, upper, most = np.quantile(points, levels[:, 0])
    if np.isnan(scale):
        origin = least if np.isnan(loc) else loc
        scale = np.stack(
            [
                (upper - lower or points.std()) / (third - first),
                abs((upper - origin or most - origin) / third),
                1.1 * max(most - origin, origin - least) / np.where(high < np.inf, high, third),
            ]
        )
    if np.isnan(loc):
        room = 0.05 * np.minimum(scale, points.std())
        loc = np.clip(
            median - middle * scale, most - high * scale + room, least - low * scale - room
        )
    return loc, scale


def _scipy_start(member: Parametric, points: np.ndarray, label: str) -> Parametric:
    count, mean = member.family.numargs, points[1:-1].mean()
    continuous, free = len(member.names) == count + 2, [k for k in member.free if k < count]
    axis = _SHAPES[:: 1 + (len(free) > 2)] + (() if continuous else (mean, 1 / (1 + abs(mean))))
    shapes = _grid([axis if k in free else [member.values[k]] for k in range(count)])
    rest = _locations_and_scales(member, shapes, points) if continuous else member.values[-1:]
    values, domains = _best(member, [*shapes, *rest], points), list(member.domains)

    def allows(k: int, value: float) -> bool:
        return not np.isnan(member.family.support(*values[:k], value, *values[k + 1 : count])[0])

    for k in free if np.isfinite(values).all() else ():
        if not allows(k, values[k] * 0.99):
            raise _must_hold(member.names[k], label)
        if values[k] > 0 and not allows(k, -0.01):
            domains[k] = POSITIVE if values[k] >= 1 or allows(k, 1.01) else UNIT
    scale = 2 ** np.round(np.log2(values[-1])) if continuous else 1
    unit = np.array([scale if k == count else 1.0 for k in member.free])
    return dataclasses.replace(member, values=list(values), unit=unit, domains=tuple(domains))


@program
def _numpyro_start(member: Parametric, x: Array, live: Array) -> Array:
    points = jnp.nanquantile(jnp.where(live, real(x), jnp.nan), real(_LEVELS), method="nearest")
    inner = points[1:-1]
    mean, spread, logs = inner.mean(), inner.std(), jnp.log(abs(inner))
    ratio = abs(mean) / spread
    shapes = [0.3, 1, 3, 10, ratio, ratio**2, logs.std()]
    sizes = [spread, abs(mean), 1 / spread, 1 / abs(mean), ratio / spread, 0.9 * points[0]]

    def candidates(name: str, domain: tuple[float, float]) -> list[Values]:
        if domain == POSITIVE:  # a density's constant has no digits left at a shape of millions
            return shapes + sizes * (not name.startswith(_NUMPYRO_SHAPES))
        return [0.1, 0.5, 0.9] if domain == UNIT else [0, inner[len(inner) // 2], logs.mean()]

    axes = [
        candidates(member.names[k], member.domains[k]) if k in member.free else [value]
        for k, value in enumerate(member.values)
    ]
    table = _grid([jnp.stack([real(value) for value in axis]) for axis in axes])
    table = [
        jnp.where((low < values) & (values < high) | (k not in member.free), values, jnp.nan)
        for k, (values, (low, high)) in enumerate(zip(table, member.domains, strict=True))
    ]
    best = jax.lax.stop_gradient(_best(member, table, points))
    return jnp.stack(
        [best[k] if k in member.free else real(v) for k, v in enumerate(member.values)]
    )


def started(member: Parametric, x: Values, shares: Values, label: str) -> Parametric:
    """A member from which Newton's method can set out."""
    if not member.free:
        return member
    if member.on_host:
        points = np.quantile(x[shares > 0], _LEVELS, method="nearest")
        with np.errstate(all="ignore"):
            member = _scipy_start(member, points, label)
    else:
        values = fetched(_numpyro_start(member, x, shares > 0))
        member = dataclasses.replace(member, values=list(values))
    return member.rescaled(x, shares)
