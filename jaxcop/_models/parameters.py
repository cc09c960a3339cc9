"""Where a parameter may lie, and where a solver looks for it."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from .._numerics.arrays import real
from .._runtime.budget import double
from .._runtime.trees import is_traced

_FAR = 1e4  # stands for infinity in a search; Kendall's τ is then above 0.999


# A number, or an array or nested list of them.
Numbers = ArrayLike | Sequence[Any]


class Range(NamedTuple):
    """Where a parameter may lie. In a family's `ranges`, a plain (low, high) will often do.

    Attributes:
        low: The lower end, like `high`. Arrays make the parameter an array.
        ends: `"[]"`, `"()"`, `"[)"` or `"(]"`. A round bracket excludes the end.
        search: Where a fit looks, if not as far as the ends.
        chart: `"linear"`, `"log"` or `"reciprocal"`: the scale on which the solver steps.
        singular: For each end, whether it means perfect dependence. By default, if infinite.
        weight: Whether a component of a mixture vanishes at each end.
        normal_limit: Whether the high end stands for normal tails.
        linked_from: The low end for a link or `unconstrain`, if the density is 0 in places below.
        usual: A value at which the density is positive everywhere.
        moves_tau: False if Kendall's τ says nothing of it. It must then come last.

    Examples:
        >>> print(jc.Range(0, 1, "[)"))
        [0, 1)
    """

    low: float
    high: float
    ends: str = "[]"
    search: tuple[float, float] | None = None
    chart: str = "linear"
    singular: tuple[bool, bool] | None = None
    weight: bool = False
    normal_limit: bool = False
    linked_from: float | None = None
    usual: float | None = None
    moves_tau: bool = True

    @classmethod
    def of(cls, given: Any) -> "Range":
        """A user's (low, high). Their formula may fail at an end, so stay just inside."""
        if isinstance(given, Range):
            return given
        if any(map(np.ndim, given)):
            bounds: Any = np.array(np.broadcast_arrays(*given), float)
            return cls(bounds[0], bounds[1])
        low, high = map(float, given)
        return cls(low, high, search=cls(low, high, "()").box)

    @property
    def shape(self) -> tuple[int, ...]:
        """A parameter that is an array has arrays for bounds."""
        return np.shape(self.low)

    def entries(self, name: str) -> dict[str, "Range"]:
        """The name and range of each number in the parameter."""
        if not self.shape:
            return {name: self}
        bounds = np.stack([self.low, self.high], -1)
        return {
            "_".join([name, *map(str, at)]): Range.of(bounds[at]) for at in np.ndindex(self.shape)
        }

    def contains(self, x: Any) -> Any:
        above = x > self.low if self.ends[0] == "(" else x >= self.low
        below = x < self.high if self.ends[1] == ")" else x <= self.high
        return above & below & (abs(x) < math.inf)

    @property
    def box(self) -> tuple[float, float]:
        if self.search:
            return self.search
        gap = 1e-8 if double() else 1e-5
        low = self.low + gap * max(abs(self.low), 1) * (self.ends[0] == "(")
        high = self.high - gap * max(abs(self.high), 1) * (self.ends[1] == ")")
        return (low if math.isfinite(low) else -_FAR), (high if math.isfinite(high) else _FAR)

    @property
    def endless(self) -> tuple[bool, bool]:
        """For each end of the box, whether a fit that reaches it has no finite optimum."""
        return self.singular or (math.isinf(self.low), math.isinf(self.high))

    @property
    def default(self) -> float:
        """A value at which the density can be expected to be positive everywhere."""
        low, high = self.box
        if self.usual is not None:
            return self.usual
        return 0.0 if low < 0 < high else min(low + 1, (low + high) / 2)

    def near_default(self, k: int) -> float:
        """A start for parameter k. The default may be a 0/0, and equal values a saddle."""
        return self.default + min(self.box[1] - self.default, 2) / (4 + k)

    # The link: the one map between the real line and the range.

    @property
    def linked(self) -> tuple[float, float]:
        return (self.low if self.linked_from is None else self.linked_from), self.high

    @property
    def whole(self) -> "Range":
        """With a link that reaches all of it."""
        return self._replace(linked_from=None)

    def link(self, x: Array) -> Array:
        """A parameter from any real number: by tanh, the logistic function or exp."""
        low, high = self.linked
        if math.isfinite(high - low):
            x = high * jnp.tanh(x) if low == -high else low + (high - low) * jax.nn.sigmoid(x)
        elif math.isfinite(low):
            x = low + jnp.exp(jnp.minimum(x, 30))
        elif math.isfinite(high):
            x = high - jnp.exp(jnp.minimum(-x, 30))
        return jnp.clip(x, *self.box)

    def unlink(self, value: Array, margin: float = 0.0) -> Array:
        """The inverse of `link`, for a value first moved `margin` clear of the ends."""
        low, high = self.linked
        if math.isfinite(high - low):
            share = jnp.clip((value - low) / (high - low), margin, 1 - margin)
            return jnp.log(share / (1 - share)) / (2 if low == -high else 1)
        if math.isfinite(low):
            return jnp.log(jnp.maximum(value - low, margin))
        return -jnp.log(jnp.maximum(high - value, margin)) if math.isfinite(high) else value

    def __str__(self) -> str:
        if self.shape:
            return f"[{self.low}, {self.high}]"
        left = "(" if math.isinf(self.low) else self.ends[0]
        right = ")" if math.isinf(self.high) else self.ends[1]
        return f"{left}{self.low:g}, {self.high:g}{right}"


def each_range(f: Callable[[Range, Array], Array], ranges: Sequence[Range], x: Array) -> Array:
    """`f(range, entry)` for the entries of x (p, ...), such as `Range.link`; like ones at once."""
    runs = [(r, len(list(run))) for r, run in itertools.groupby(ranges)]
    parts = jnp.split(x, np.cumsum([count for _, count in runs])[:-1])
    return jnp.concatenate([f(r, part) for (r, _), part in zip(runs, parts, strict=False)] or [x])


_CHARTS: dict[str, tuple[Any, Any]] = {
    "linear": (lambda xp, x: x, lambda xp, t: t),
    "log": (lambda xp, x: xp.log(x), lambda xp, t: xp.exp(t)),
    "reciprocal": (lambda xp, x: -1 / x, lambda xp, t: -1 / t),
}


class Box:
    """Some parameters in the solver's coordinates, which increase with them."""

    def __init__(self, ranges: Sequence[Range]) -> None:
        self._charts = np.array([r.chart for r in ranges])
        self.low, self.high, self.default = (
            np.array([_CHARTS[r.chart][0](np, (*r.box, r.default)[k]) for r in ranges], float)
            for k in range(3)
        )

    def _apply(self, way: int, values: Array) -> Array:
        for chart in sorted(set(self._charts) - {"linear"}):
            here = self._charts == chart
            values = jnp.where(here, _CHARTS[chart][way](jnp, jnp.where(here, values, 1)), values)
        return values

    def enter(self, params: Array) -> Array:
        return self._apply(0, params)

    def leave(self, coordinates: Array) -> Array:
        return self._apply(1, coordinates)

    def diagonal(self, size: int) -> np.ndarray:
        """Coordinates (size, p) from one corner to the other, geometric where they are large."""
        return np.sinh(np.linspace(np.arcsinh(self.low), np.arcsinh(self.high), size))


def numbers(name: str, value: Any, dtype: Any = None) -> Any:
    """A parameter as a float array: NumPy's if it is concrete, so that it can be checked."""
    if is_traced(value):
        return real(value)
    array = np.asarray(jax.device_get(value))
    if array.dtype.kind not in "iu" and not jnp.issubdtype(array.dtype, jnp.floating):
        raise TypeError(f"{name} must be a number; got {value!r}.")
    return array.astype(dtype or jnp.result_type(float))


def checked(owner: str, name: str, value: Any, allowed: Range, note: str = "") -> Array:
    """A parameter, or a batch of them, inside its range as far as can be seen."""
    array = numbers(f"{owner}'s {name}", value)
    if array.shape[array.ndim - len(allowed.shape) :] != allowed.shape:
        raise ValueError(f"{owner}'s {name} must have shape {allowed.shape}; got {array.shape}.")
    if not is_traced(array) and not (inside := allowed.contains(array)).all():
        at = np.argwhere(~inside)[0]
        got = f"{array[tuple(at)]} at index {at.tolist()}" if array.shape else value
        raise ValueError(f"{owner}'s {name} must lie in {allowed}{note}; got {got}.")
    return placed(array)


def placed(array: Any) -> Array:
    """Numbers as a JAX array, by a transfer that `transfer_guard` allows."""
    return (
        array
        if isinstance(array, jax.Array)
        else jax.device_put(np.asarray(array, jnp.result_type(float)))
    )


def unit_numbers(name: str, value: Any) -> Any:
    """An array of numbers from 0 to 1, as far as can be seen."""
    array = numbers(name, value)
    if not is_traced(array) and not (inside := (array >= 0) & (array <= 1)).all():
        raise ValueError(f"{name} must lie in [0, 1]; got {array[~inside][0]}.")
    return array
