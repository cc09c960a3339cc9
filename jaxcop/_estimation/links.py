"""The covariates of a regression, in which each free parameter is a link of β₀ + z·β."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._models.base import Copula
from .._models.parameters import Range, each_range
from .._numerics.arrays import matmul, real
from .._ranks.columns import TableLike
from .._ranks.gate import Data
from .._ranks.sample import Sample
from .._ranks.vectors import as_numbers
from .._runtime.programs import program
from .._runtime.trees import is_traced, pytree


@pytree
class Design:
    """Covariates, standardised so that the solver's coefficients are of order 1."""

    rows: Array  # (1 + k, size), the first all ones
    origin: Array  # (k,) near their means, and exact in JAX's floats
    centre: Array  # (k,) their means, from the origin
    scale: Array  # (k,)

    def about(self, origin: Array | float, coefficients: Array) -> Array:
        """From the solver's coefficients (p·(1 + k), ...) to those of z − origin."""
        each = coefficients.reshape(-1, len(self.rows), coefficients[0].size)
        slopes = each[:, 1:] / self.scale[:, None]
        intercepts = each[:, 0] - matmul(self.origin - origin + self.centre, slopes)
        return jnp.concatenate([intercepts[:, None], slopes], 1).reshape(coefficients.shape)


@program
def _standardised(z: Array, origin: Array, sample: Sample) -> Design:
    z = sample.filled(real(z))
    centre = sample.mean(z)
    z -= centre[:, None]
    scale = jnp.sqrt(sample.mean(z * z))
    return Design(jnp.vstack([jnp.ones(sample.size), z / scale[:, None]]), origin, centre, scale)


def design_of(data: Data, covariates: TableLike) -> tuple[Design, tuple[str, ...]]:
    """The design, and a name for each covariate."""
    z, names = data.beside(covariates, "covariates")
    names = names or tuple(f"z{j}" for j in range(len(z)))
    if not len(z):
        raise ValueError("covariates has no columns. Leave it out, for a plain fit.")
    if is_traced(z):
        origin = jax.lax.stop_gradient(z.mean(1))
    else:
        z = np.asarray(jax.device_get(z), float)
        for name, column in zip(names, z, strict=True):
            if not np.isfinite(column).all():
                raise ValueError(f"The covariate {name!r} has values that are not finite.")
            if column.min() == column.max():
                raise ValueError(
                    f"The covariate {name!r} is constant. Drop it: there is an intercept already."
                )
        origin = z.mean(1).astype(jnp.result_type(float))
    # This comes before the cast to float32, which would merge dates.
    return _standardised(z - origin[:, None], origin, data.sample), names


def _numbers(z: Any) -> Any:
    """Numbers of any shape at their own precision, with dates and durations in days."""
    if is_traced(z):
        return real(z)
    if hasattr(z, "columns"):
        return np.stack([_numbers(z[label]) for label in z.columns], -1)
    return np.asarray(jax.device_get(as_numbers(z, "z")), float)


def covariate_values(z: Any, names: tuple[str, ...], origin: Array | None) -> Array:
    """z − origin, (k,) or (m, k). A frame or a dict is matched by name, if it has these."""
    labels = getattr(z, "columns", z.keys() if hasattr(z, "keys") else ())
    if set(names) <= set(by_name := {str(label): label for label in labels}):
        parts = [_numbers(z[by_name[name]]) for name in names]
        xp = jnp if is_traced(parts) else np
        z = xp.stack(xp.broadcast_arrays(*parts), -1)
    elif any(isinstance(label, str) for label in labels) and names[0] != "z0":
        raise ValueError(f"z must have the covariates {', '.join(names)}.")
    else:
        z = _numbers(z)
    z = z[..., None] if len(names) == 1 and z.ndim < 2 else z
    if z.ndim not in (1, 2) or z.shape[-1] != len(names):
        k = len(names)
        raise ValueError(f"z must have shape ({k},) or (m, {k}); got {z.shape}.")
    if not is_traced(z) and not np.isfinite(z).all():
        raise ValueError("z must be finite.")
    return z if origin is None else z - (origin if is_traced(origin) else jax.device_get(origin))


@program(static="linked")
def member_at(copula: Copula, params: Array, z: Array, linked: tuple[int, ...]) -> Copula:
    """The copula whose `linked` parameters follow z (k,), or a batch for z (m, k)."""
    ranges = [list(copula._ranges().values())[k] for k in linked]
    each = params[: len(linked) * (1 + z.shape[-1])].reshape(len(linked), -1)

    def member(z: Array) -> Copula:
        free = each_range(Range.link, ranges, each[:, 0] + matmul(each[:, 1:], z))
        return copula._with_params(copula._params().at[np.array(linked)].set(free))

    return member(z) if z.ndim == 1 else jax.vmap(member)(z)
