"""The delta method, with intervals that a function of a copula can actually reach."""

import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from .._numerics.arrays import matmul, real, tiled
from .._numerics.stable import deviation, normal_quantile
from .._results.interval import Bounds, Interval, student_quantile
from .._runtime.programs import program
from .._runtime.trees import pytree, static
from . import secants
from .intervals import Normal, percentile_interval
from .simulation import Scale

_LEVELS = np.array([0.5, 0.8, 0.9, 0.95, 0.99, 0.999, 0.99999])
_AGREEMENT = 0.1  # within which a secant confirms the tangent, relative to its length
_MOST_WORK = 2**20  # entries of f, times entries and parameters
_MOST_SIMULATED = 32  # entries of a statistic, each of which may take 14 more simulations


def _steps() -> Array:
    """The ends of the intervals at `_LEVELS`, in standard errors."""
    return -normal_quantile(real((1 - _LEVELS) / 2))


@pytree
class Path(Bounds):
    """The least and the greatest value that f takes within the region of each of `_LEVELS`."""

    reached: tuple[tuple[Array, ...], ...] = ()
    inverse_df: Array | float = 0.0
    own_error: Array | float = 0.0  # of a simulation
    method: str = static(default="transformed")

    def __setstate__(self, state: dict[str, object]) -> None:  # stored format 2 has `noise`
        if (old := state.pop("noise", None)) is not None:
            state |= {"inverse_df": old, "own_error": np.zeros_like(old)}
        vars(self).update(state)

    def interval(self, value: Array, error: Array, level: Array) -> Interval:
        reach, knots = student_quantile(level, real(self.inverse_df)), jnp.append(0, _steps())
        parts = jax.vmap(lambda unit: jnp.interp(reach, knots, unit), 0, -1)(jnp.eye(len(knots)))
        low, high = (jnp.sum(jnp.stack([value, *side], -1) * parts, -1) for side in self.reached)
        half = (high - low) / 2
        more = jnp.where(self.own_error > 0, jnp.hypot(half, reach * self.own_error) - half, 0)
        more = jnp.where((half == 0) & jnp.isnan(error), jnp.nan, more)
        return Interval(low - more, high + more)


class Uncertainty(NamedTuple):
    """All that a fit knows of the error of its parameters."""

    law: Normal
    covariance: Array | None  # None if it is large; the influence (n, p) then serves
    influence: Array | None
    draws: Array | None  # (B, p) from the implicit bootstrap
    simulated: Array | bool  # whether they make the interval


@program
def _by_tangents(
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
def _secant_ends(law: Normal, covariance: Array) -> tuple[Array, Array]:
    """Principal axes (p, p), and parameters (2p, p) either way along them, inside the ranges."""
    ends = [r.box if math.isfinite(r.low) else (-math.inf, r.high) for r in law.ranges]
    (low, high), room = real(np.transpose(ends)), secants.REACH * jnp.nan_to_num(law.errors)
    inward = jnp.where(room > 0, jnp.clip(law.params, low + room, high - room) - law.params, 0)
    axes, steps = secants.principal_axes(*lax.stop_gradient((covariance, inward)))
    return axes, law.params + steps


@program
def _confirmed(
    tangent: tuple[Array, Array], axes: Array, found: Array, slopes: Array, errors: Array
) -> tuple[Array, Array, Array]:
    """As `_by_tangents`, but from the secants where f is too rough for its tangent; and where."""
    rises = jnp.subtract(*jnp.split(found.reshape(len(found), -1), 2)).T / (2 * secants.REACH)
    error, gap = (deviation(jnp.sum(a**2, 1)) for a in (rises, rises - matmul(slopes, axes.T)))
    rough = jnp.isfinite(error) & ~(gap < _AGREEMENT * error)
    moves = matmul(rises, axes) / jnp.where(error > 0, error, 1)[:, None]
    error = jnp.where(jnp.isnan(errors).any(), jnp.nan, error)
    return jnp.where(rough, error, tangent[0]), jnp.where(rough[:, None], moves, tangent[1]), rough


@program
def _along(law: Normal, moves: Array) -> Array:
    """Parameters (steps·m, p), moved on the scales of their own intervals."""
    moves = jnp.nan_to_num(law.errors[None] if len(law.params) == 1 else moves)
    steps = jnp.append(-_steps(), _steps())[:, None, None] * moves
    return Scale(law.ranges).moved(law.params, steps.reshape(-1, len(law.params)))


@program
def _path(
    value: Array,
    error: Array,
    rough: Array,
    along: Array | None,
    drawn: Array | None,
    simulated: Array,
) -> tuple[Array, tuple[tuple[Array, ...], ...]]:
    """The error and `Path.reached`, from f `along` its steepest ways, and at `drawn` parameters."""
    found = value.ravel() + jnp.append(-_steps(), _steps())[:, None] * error
    if along is not None:
        along = along.reshape(len(found), -1, value.size)
        along = along[:, 0] if along.shape[1] == 1 else jnp.diagonal(along, 0, 1, 2)
        found = jnp.where(jnp.isfinite(along + error), along, found)
        # Longer secants are less noisy: take the least-squares slope within the 99% region.
        steps = jnp.where(_LEVELS <= 0.99, _steps(), 0)
        slope = matmul(steps, jnp.subtract(*jnp.split(found, 2))) / (2 * jnp.sum(steps**2))
        error = jnp.where(rough, abs(slope), error)
    both = found.reshape(2, len(_LEVELS), *value.shape)
    low, high = jnp.minimum(both.min(0), value), jnp.maximum(both.max(0), value)
    if drawn is not None:  # the outermost levels lie beyond the replicates, and keep the steps
        plain = Interval(low, high)
        ends = jax.vmap(percentile_interval, (None, 0, None, 0))(
            drawn, real(_LEVELS), simulated, plain
        )
        low, high = (jnp.where(jnp.isnan(a), b, a) for a, b in zip(ends, plain, strict=True))
    low, high = (jnp.where(jnp.isnan(side), value, side) for side in (low, high))
    return error, (tuple(lax.cummin(low)), tuple(lax.cummax(high)))


@program
def _with_own_error(
    error: Array, path: Path, variance: Array, simulated: Array
) -> tuple[Array, Path]:
    """Percentiles need no degrees of freedom."""
    own, inverse_df = deviation(real(variance)), jnp.where(simulated, 0, jnp.mean(path.inverse_df))
    error = jnp.where(own > 0, jnp.hypot(error, own), error)
    return error, dataclasses.replace(path, inverse_df=inverse_df, own_error=own)


unless_invalid = program(lambda value, copula: jnp.where(copula._valid(), value, jnp.nan))


def name_of(f: Callable[..., ArrayLike], otherwise: str) -> str:
    return getattr(f, "__name__", "<lambda>").replace("<lambda>", otherwise)


def checked(name: str, value: ArrayLike) -> Array:
    try:
        return real(value)
    except (TypeError, ValueError):
        raise TypeError(f"{name} must give a number or an array; got {value!r}.") from None


def propagate(
    f: Callable[[Array], Array], known: Uncertainty, own_variance: Array | None = None
) -> tuple[Array, Array, Path | None]:
    """f(params), its standard error, and its range as the parameters move the way that tells most.

    With the `own_variance` of a simulation, f is any Python, and has only secants. Nothing here
    compiles f, so a new lambda costs only what its own calls have not compiled.
    """
    law, smooth = known.law, own_variance is None
    value, p = f(law.params), len(law.params)
    if not p:
        return value, 0 * value if own_variance is None else own_variance**0.5, None

    def each(rows: Array) -> Array:
        return tiled(f, rows, 2**7) if smooth else secants.each(f, rows)

    if smooth:
        slopes = (jax.jacfwd if p <= max(value.size, 8) else jax.jacrev)(f)(law.params)
    else:
        slopes = jnp.full((value.size, p), jnp.nan)
    slopes = slopes.reshape(-1, p)
    error, moves = _by_tangents(slopes, law.errors, known.covariance, known.influence)
    rough = False
    if known.covariance is not None:
        axes, ends = _secant_ends(law, known.covariance)
        error, moves, rough = _confirmed((error, moves), axes, each(ends), slopes, law.errors)
    few = value.size * (value.size + p) <= _MOST_WORK if smooth else value.size <= _MOST_SIMULATED
    along = each(_along(law, moves)) if few or p == 1 else None
    drawn = None if known.draws is None else each(known.draws)
    error, reached = _path(value, error, rough, along, drawn, known.simulated)
    method = "transformed" if drawn is None else "simulation" if known.simulated is True else "auto"
    path = Path(reached=reached, inverse_df=law.inverse_df, method=method)
    variance = 0.0 if own_variance is None else own_variance
    error, path = _with_own_error(error.reshape(value.shape), path, variance, known.simulated)
    return value, error, path
