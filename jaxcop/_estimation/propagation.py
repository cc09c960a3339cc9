"""The delta method, with intervals that a function of a copula can actually reach."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._numerics.arrays import matmul, real, tiled
from .._numerics.stable import deviation
from .._results.interval import Bounds, Interval, student_quantile
from .._runtime.programs import program
from .._runtime.trees import pytree
from .simulation import Scale

if TYPE_CHECKING:
    from .result import Fit

# In standard errors: the ends of the 50, 80, 90, 95, 99, 99.9 and 99.999% intervals.
_STEPS = np.array([0.67449, 1.28155, 1.64485, 1.95996, 2.57583, 3.29053, 4.41717])
_BOTH_WAYS = np.r_[-_STEPS, _STEPS]
_MOST_WORK = 2**20  # entries of f, times entries and parameters


@pytree
class Path(Bounds):
    """The least and the greatest value that f takes within each of `_STEPS`."""

    reached: tuple[tuple[Array, ...], ...] = ()
    inverse_df: Array | float = 0.0

    def __setstate__(self, state: dict[str, object]) -> None:  # stored format 2 has `noise`
        vars(self).update({k.replace("noise", "inverse_df"): v for k, v in state.items()})

    def interval(self, value: Array, error: Array, level: Array) -> Interval:
        reach, knots = student_quantile(level, self.inverse_df), real(np.r_[0, _STEPS])
        parts = jax.vmap(lambda unit: jnp.interp(reach, knots, unit), 0, -1)(jnp.eye(len(knots)))
        ends = (jnp.sum(jnp.stack([value, *side], -1) * parts, -1) for side in self.reached)
        return Interval(*(jnp.where(jnp.isnan(error), jnp.nan, end) for end in ends))


@program
def _spread(
    slopes: Array, errors: Array, covariance: Array | None, influence: Array
) -> tuple[Array, Array]:
    """For slopes (m, p): each entry's standard error, and the move (m, p) that adds as much."""
    if covariance is None:
        rows = jnp.nan_to_num(influence) / len(influence)
        moves = matmul(matmul(slopes, rows.T), rows)
    else:
        moves = matmul(slopes, jnp.nan_to_num(covariance))
    error = deviation(jnp.maximum(jnp.sum(moves * slopes, 1), 0))
    unknown = (jnp.isnan(errors) & (slopes != 0)).any(1)
    return jnp.where(unknown, jnp.nan, error), moves / jnp.where(error > 0, error, 1)[:, None]


@program
def _along(fit: "Fit", moves: Array) -> Array:
    """Parameters (steps·m, p), moved on the scales of their own intervals."""
    steps = (real(_BOTH_WAYS)[:, None, None] * moves).reshape(-1, len(fit.params))
    return Scale(fit._ranges()).moved(fit.params, steps)


@program
def _path(value: Array, error: Array, found: Array, inverse_df: Array | None) -> Path:
    found = found.reshape(len(_BOTH_WAYS), -1, value.size)
    found = found[:, 0] if found.shape[1] == 1 else jnp.diagonal(found, 0, 1, 2)
    plain = value.ravel() + real(_BOTH_WAYS)[:, None] * error
    both = jnp.where(jnp.isfinite(found), found, plain).reshape(2, len(_STEPS), *value.shape)
    low = jax.lax.cummin(jnp.minimum(both.min(0), value))
    high = jax.lax.cummax(jnp.maximum(both.max(0), value))
    return Path(
        reached=(tuple(low), tuple(high)),
        inverse_df=0.0 if inverse_df is None else inverse_df.mean(),
    )


def propagate(f: Callable[[Array], Array], fit: "Fit") -> tuple[Array, Array, Path | None]:
    """f(params), its standard error, and its range as the parameters move the way that tells most.

    Nothing here compiles f, so a new lambda costs only what its own calls have not compiled.
    """
    value, p = f(fit.params), len(fit.params)
    if not p:
        return value, 0 * value, None
    slopes = (jax.jacfwd if p <= max(value.size, 8) else jax.jacrev)(f)(fit.params)
    influence = fit.influence if fit._covariance is None else None
    error, moves = _spread(slopes.reshape(-1, p), fit.standard_error, fit._covariance, influence)
    path = None
    if p == 1 or value.size * (value.size + p) <= _MOST_WORK:
        moves = jnp.nan_to_num(fit.standard_error)[None] if p == 1 else moves
        found = tiled(f, _along(fit._bare, moves), 2**10)
        path = _path(value, error, found, fit._inverse_df)
    return value, error.reshape(value.shape), path
