"""From Kendall's τ or Spearman's ρ back to parameters."""

import functools
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._numerics.arrays import eps, is_traced, real
from .._numerics.roots import increasing_root
from .family import Model, specify
from .parameters import Box, Range, numbers

if TYPE_CHECKING:
    from .base import Copula


def _walk(copula: "Copula", box: Box, free: np.ndarray, target: Array) -> tuple[Array, Array]:
    """Where on the diagonal of the box τ is about `target`, and the way that τ runs."""
    path, params = box.diagonal(96), copula._params()

    def tau(coordinates: Array) -> Array:
        return copula._with_params(params.at[free].set(box.leave(coordinates)))._rough_tau()

    taus = lax.stop_gradient(jax.vmap(tau)(real(path)))
    # Far out, a user's formula may overflow: trust the path up to its first nonsense.
    sound = jnp.isfinite(taus) & (abs(taus) <= 1.001)
    first = jnp.argmax(sound)
    way = jnp.where(taus[first + jnp.maximum(sound.sum() // 2, 1) - 1] < taus[first], -1.0, 1.0)
    rising = lax.cummax(jnp.where(sound, way * taus, -1.0))
    after = jnp.clip(jnp.sum(rising < way * target), 1, jnp.maximum(jnp.argmax(rising), 1))
    low, high = rising[after - 1], rising[after]
    part = jnp.clip((way * target - low) / jnp.maximum(high - low, eps()), 0, 1)
    return real(path)[after - 1] * (1 - part) + real(path)[after] * part, way


def rough_inverse(copula: "Copula", tau: Array) -> Array:
    """Parameters whose τ is near the given one: a solver's start."""
    box = Box(list(copula._ranges().values()))
    return box.leave(_walk(copula, box, np.arange(len(box.low)), tau)[0])


def exact_inverse(copula: "Copula", measure: str, target: Array, free: int, within: Range) -> Array:
    """Parameter `free` of a bivariate copula with this measure, or the nearest end."""
    box = Box([within])
    start, way = _walk(copula, box, np.array([free]), lax.stop_gradient(target))

    def gap(t: Array) -> Array:
        moved = copula._with_params(copula._params().at[free].set(box.leave(t[None])[0]))
        return way * (getattr(moved, f"_{measure}")() - target)

    t = increasing_root(gap, box.low[0], box.high[0], start[0])
    for end in (box.low[0], box.high[0]):  # a bisection only comes close
        t = t + lax.stop_gradient(
            jnp.where(abs(t - end) < 4 * eps() ** 0.75 * (1 + abs(end)), end - t, 0)
        )
    return box.leave(t[None])[0]


@functools.partial(jax.jit, static_argnames="measure")
def _match(model: Model, target: Array, measure: str) -> tuple["Copula", Array, Array]:
    template, dim = model.copula(), model.template.dim
    matrix = jnp.where(np.eye(dim, dtype=bool), 1, target)
    copula = template._with_params(template._invert(measure, matrix, model.free))
    if target.ndim == 0:
        reached = getattr(copula._margin((0, 1)), f"_{measure}")()
    else:
        reached = copula._pairwise(f"_{measure}")
    found = (abs(reached - target) <= 10 * eps() ** 0.75).all() & copula._valid()
    found &= (abs(target) < 1).all() if target.ndim == 0 else True
    return copula._with_params(jnp.where(found, copula._params(), jnp.nan)), found, reached


def from_measure(
    family: Any, measure: str, value: Any, dim: int | None, held: Mapping[str, Any]
) -> Any:
    """The member of a family with the given τ or ρ: NaN if traced and out of reach."""
    target = numbers(measure, value)
    if target.ndim not in (0, 2) or (
        target.ndim == 2 and target.shape != (dim or len(target),) * 2
    ):
        raise ValueError(f"{measure} must be a number or a (d, d) matrix; for many, use jax.vmap.")
    model = specify(family, len(target) if target.ndim else dim or 2, held)
    copula, found, reached = _match(model, target, measure)
    if not is_traced(found) and not found:
        nearest = f" The nearest is {float(reached):.4g}." if target.ndim == 0 else ""
        raise ValueError(
            f"No {model.template._label()} copula has {measure} = {value}.{nearest} "
            "For negative dependence, rotate the family by 90 degrees."
        )
    return copula
