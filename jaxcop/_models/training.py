"""A copula as a vector of free real numbers, for optimisers and samplers."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from .._numerics.arrays import real
from .._runtime import loops
from .._runtime.programs import program
from .._runtime.trees import is_traced
from .base import Copula, require_copula
from .batch import spoiled
from .parameters import Numbers, Range, each_range, numbers

_INSIDE = 1e-3  # how far a parameter moves in from an end of its range, which no link reaches
_HALVINGS = 20

Ranges = tuple[Range, ...]


@program(static="ranges")
def _vector(copula: Copula, ranges: Ranges) -> Array:
    def unlink(within: Range, value: Array) -> Array:
        found = within.unlink(value)
        return jnp.where(jnp.isfinite(found), found, within.unlink(value, _INSIDE))

    vector = each_range(unlink, ranges, copula.to_box(copula._params()))
    return spoiled(vector, copula._valid(), copula)


@program(static="ranges")
def _rebuilt(copula: Copula, vector: Array, ranges: Ranges) -> Copula:
    wanted = copula.from_box(each_range(Range.link, ranges, vector))

    def short_of_wanted(share: Array) -> Copula:
        return copula._with_params(wanted + share * (copula._params() - wanted))

    # A family may bind its parameters with `is_valid` alone. Then go back until that holds.
    def halve(k: Array, share: Array) -> Array:
        less = share - jnp.exp2(-real(k))
        return jnp.where(short_of_wanted(less)._valid(), less, share)

    share = lax.cond(
        copula._with_params(wanted)._valid(),
        lambda: real(0),
        lambda: loops.fori_loop(1, _HALVINGS, halve, real(1)),
    )
    return short_of_wanted(lax.stop_gradient(share))


def unconstrain(copula: Copula) -> tuple[Array, Callable[[Numbers], Copula]]:
    """A copula's parameters as free real numbers, and the way back, as `ravel_pytree` gives.

    Each parameter goes through the link that `fit` uses for covariates. A correlation matrix goes
    by its partial correlations. A parameter on an end of its range moves in by 0.001.

    Returns:
        A vector (p,), and a function `rebuild` that makes a valid copula of any such vector.

    Examples:
        >>> vector, rebuild = jc.unconstrain(jc.StudentT(0.5, 4.0))
        >>> loss = lambda vector: -rebuild(vector).logpdf(x).mean()
        >>> bool(loss(vector - 0.1 * jax.grad(loss)(vector)) < loss(vector))
        True
    """
    ranges = tuple(require_copula(copula)._ranges().values())
    if ranges and not is_traced(params := copula._params()):  # a link may leave out part of a range
        below = jax.device_get(params) < [r.linked[0] for r in ranges]
        ranges = tuple(r.whole if out else r for r, out in zip(ranges, below, strict=True))

    def rebuild(vector: Numbers) -> Copula:
        if (vector := numbers("vector", vector)).shape != (len(ranges),):
            raise ValueError(
                f"vector must have shape ({len(ranges)},); got {vector.shape}. For a batch of "
                "copulas, use jax.vmap(rebuild)."
            )
        return _rebuilt(copula, vector, ranges) if ranges else copula

    return _vector(copula, ranges), rebuild
