"""Regression: each free parameter is a link of β₀ + z·β."""

import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._models.parameters import Range
from .._numerics.arrays import matmul, real
from .._ranks.gate import Data
from .._ranks.sample import Sample
from .._runtime.programs import program
from .._runtime.trees import is_traced, pytree


def _ends(within: Range) -> tuple[float, float]:
    return (within.low if within.linked_from is None else within.linked_from), within.high


def link(ranges: Sequence[Range], predictors: Array) -> Array:
    """Parameters (p, ...) from any real numbers: by tanh, the logistic function or exp."""

    def one(within: Range, x: Array) -> Array:
        low, high = _ends(within)
        if math.isfinite(high - low):
            x = high * jnp.tanh(x) if low == -high else low + (high - low) * jax.nn.sigmoid(x)
        elif math.isfinite(low):
            x = low + jnp.exp(jnp.minimum(x, 30))
        elif math.isfinite(high):
            x = high - jnp.exp(jnp.minimum(-x, 30))
        return jnp.clip(x, *within.box)

    return jnp.stack([one(*each) for each in zip(ranges, predictors, strict=True)])


def unlink(ranges: Sequence[Range], params: Array) -> Array:
    """A start (p,) for the intercepts. It keeps clear of the ends, where a link is flat."""

    def one(within: Range, x: Array) -> Array:
        low, high = _ends(within)
        if math.isfinite(high - low):
            share = jnp.clip((x - low) / (high - low), 0.02, 0.98)
            return jnp.log(share / (1 - share)) / (2 if low == -high else 1)
        if math.isfinite(low):
            return jnp.log(jnp.maximum(x - low, 0.1))
        return -jnp.log(jnp.maximum(high - x, 0.1)) if math.isfinite(high) else x

    return jnp.stack([one(*each) for each in zip(ranges, params, strict=True)])


def at_ends(ranges: Sequence[Range], params: Array) -> Array:
    """(2, p) whether a link has all but reached the low end, and the high one."""
    slack = np.where([r.endless for r in ranges], 0, 1e-3).T
    low, high = np.transpose([(max(r.box[0], _ends(r)[0]), r.box[1]) for r in ranges])
    return jnp.stack([params <= real(low + slack[0]), params >= real(high - slack[1])])


@pytree
class Design:
    """Covariates, standardised so that the solver's coefficients are of order 1."""

    rows: Array  # (1 + k, size), the first all ones
    centre: Array  # (k,)
    scale: Array  # (k,)

    def original(self, coefficients: Array) -> Array:
        """From the solver's coefficients (p·(1 + k), ...) to those of the covariates as given."""
        each = coefficients.reshape(-1, len(self.rows), coefficients[0].size)
        slopes = each[:, 1:] / self.scale[:, None]
        intercepts = each[:, 0] - matmul(self.centre, slopes)
        return jnp.concatenate([intercepts[:, None], slopes], 1).reshape(coefficients.shape)


@program
def _standardised(z: Array, offset: Array, sample: Sample) -> Design:
    z = sample.filled(real(z))
    centre = sample.mean(z)
    z -= centre[:, None]
    scale = jnp.sqrt(sample.mean(z * z))
    return Design(jnp.vstack([jnp.ones(sample.size), z / scale[:, None]]), offset + centre, scale)


def design_of(data: Data, covariates: Any) -> tuple[Design, tuple[str, ...]]:
    """The design, and a name for each covariate."""
    z, names = data.beside(covariates, "covariates")
    names, offset = names or tuple(f"z{j}" for j in range(len(z))), np.zeros(len(z))
    if not len(z):
        raise ValueError("covariates has no columns. Leave it out, for a plain fit.")
    if not is_traced(z):
        z = np.asarray(jax.device_get(z), float)
        for name, column in zip(names, z, strict=True):
            if not np.isfinite(column).all():
                raise ValueError(f"The covariate {name!r} has values that are not finite.")
            if column.min() == column.max():
                raise ValueError(
                    f"The covariate {name!r} is constant. Drop it: there is an intercept already."
                )
        offset = z.mean(1)  # before the cast to float32, which would merge dates
        z = z - offset[:, None]
    return _standardised(z, offset, data.sample), names
