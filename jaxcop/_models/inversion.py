"""From Kendall's τ or Spearman's ρ back to parameters."""

import math
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._numerics.arrays import eps, real, tiled
from .._numerics.roots import increasing_root
from .._runtime.budget import rows_per_tile
from .._runtime.programs import program
from .._runtime.trees import is_traced
from .batch import spoiled
from .node import hold
from .parameters import Box, Range, numbers, placed


def _walk(copula: Any, box: Box, free: np.ndarray, target: Array) -> tuple[Array, Array]:
    """Where on the diagonal of the box τ is about `target`, and the way that τ runs."""
    path, params = box.diagonal(96), copula._params()

    def tau(coordinates: Array) -> Array:
        """Blomqvist's β of the first pair, which is near τ and cheap."""
        pair = copula._with_params(params.at[free].set(box.leave(coordinates)))._margin((0, 1))
        if pair._by_density and pair._has_own("_tau"):
            return pair._tau()
        return 4 * pair._cdf(jnp.full(2, 0.5)) - 1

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


def rough_inverse(copula: Any, tau: Array) -> Array:
    """Parameters whose τ is near the given one: a solver's start."""
    box = Box(list(copula._ranges().values()))
    return box.leave(_walk(copula, box, np.arange(len(box.low)), tau)[0])


def exact_inverse(copula: Any, measure: str, target: Array, free: int, within: Range) -> Array:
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


def _match(template: Any, held: dict[int, Array], target: Array, measure: str) -> tuple[Any, ...]:
    """The member for one number or matrix, whether there is one, and the nearest measure."""
    params = template._params()
    for k, value in held.items():
        params = params.at[k].set(value)
    free = tuple(k for k in range(len(params)) if k not in held)
    matrix = jnp.where(np.eye(template.dim, dtype=bool), 1, target)
    copula = template._with_params(template._with_params(params)._invert(measure, matrix, free))
    if target.ndim == 0:
        reached = getattr(copula._margin((0, 1)), f"_{measure}")()
    else:
        reached = copula._pairwise(f"_{measure}")
    found = (abs(reached - target) <= 10 * eps() ** 0.75).all() & copula._valid()
    found &= (abs(target) < 1).all() if target.ndim == 0 else True
    return copula._with_params(spoiled(copula._params(), found, (target, held))), found, reached


@program(static=("measure", "axes"))
def _match_each(
    template: Any, held: dict[int, Array], target: Array, measure: str, axes: int
) -> tuple[Any, ...]:
    """`_match` over a batch. The target's last `axes` axes belong to one copula."""
    own = target.shape[target.ndim - axes :]
    batch = jnp.broadcast_shapes(target.shape[: target.ndim - axes], *map(jnp.shape, held.values()))
    if not batch:
        return _match(template, held, target, measure)

    def rows(x: Array, own: tuple[int, ...] = ()) -> Array:
        return jnp.broadcast_to(x, batch + own).reshape(math.prod(batch), *own)

    inputs = jax.tree.map(rows, held), rows(target, own)
    matched = tiled(
        lambda row: _match(template, row[0], row[1], measure), inputs, rows_per_tile(2**13)
    )
    return jax.tree.map(lambda x: x.reshape(batch + x.shape[1:]), matched)


def from_measure(
    family: Any, measure: str, value: Any, dim: int | None, fixed: Mapping[str, Any]
) -> Any:
    """The member of a family with the given τ or ρ: NaN if traced and out of reach."""
    target = numbers(measure, value)
    square = target.ndim >= 2 and target.shape[-1] == target.shape[-2] > 1
    if square and dim not in (None, target.shape[-1]):
        raise ValueError(f"A matrix of {measure} must have shape {(dim, dim)}; got {target.shape}.")
    if square and not is_traced(target) and (abs(target.diagonal(0, -2, -1) - 1) > 1e-5).any():
        raise ValueError(
            f"A square array of {measure} is a matrix over the pairs, and needs ones on its "
            "diagonal. For a batch of numbers, flatten it."
        )
    template, held = hold(family, target.shape[-1] if square else dim or 2, fixed)
    copula, found, reached = _match_each(
        jax.device_put(template), held, placed(target), measure, axes=2 * square
    )
    if not is_traced(found) and not (found := jax.device_get(found)).all():
        at = tuple(np.argwhere(~found)[0])
        wanted = np.broadcast_to(target, reached.shape)[at]
        nearest = "" if square else f" The nearest is {jax.device_get(reached)[at]:.4g}."
        raise ValueError(
            f"No {template._label()} copula has {measure} = {wanted!s}.{nearest} "
            "For negative dependence, rotate the family by 90 degrees."
        )
    return copula
