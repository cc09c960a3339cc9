"""The covariates of a regression, in which each free parameter is a link of β₀ + z·β."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._numerics.arrays import matmul, real
from .._ranks.columns import TableLike
from .._ranks.gate import Data
from .._ranks.sample import Sample
from .._runtime.programs import program
from .._runtime.trees import is_traced, pytree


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


def design_of(data: Data, covariates: TableLike) -> tuple[Design, tuple[str, ...]]:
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
