"""The derivatives of an elliptical likelihood whose matrix has few parameters, in closed form.

They are those of `elliptical_fit`, along the changes E that the parameters make. Autodiff sees
only the matrix, and none of the rows.
"""

import dataclasses
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from .._models.likelihood import OwnDerivatives
from .._numerics.arrays import einsum, matmul, tiled, total
from .._numerics.linalg import cholesky
from .._numerics.stable import normal_quantile
from .._ranks.sample import Sample
from .._runtime.budget import require_memory, rows_per_tile
from .elliptical_rows import Rows, moment, rows_at, times


def _inverse_factor(corr: Array) -> Array:
    if len(corr) > 2:
        return cholesky(corr)[1]
    r = corr[0, 1]
    scale = jax.lax.rsqrt((1 - r) * (1 + r))
    return jnp.array([[1, 0], [-r * scale, scale]])


@dataclasses.dataclass(frozen=True)
class MatrixDerivatives(OwnDerivatives):
    """θ is the argument of `corr`, and then df if that is fitted."""

    corr: Callable[[Array], Array]
    df: Array | None
    fits_df: bool

    def reflected(self) -> "MatrixDerivatives":
        return self

    def prepare(self, u: Array) -> Array:
        return normal_quantile(u)

    def _at(self, scores: Array, theta: Array) -> tuple[Rows, Array, Array]:
        """The rows, L⁻¹, and the change E (p, d, d) along each of the matrix's parameters."""
        own = theta[: len(theta) - self.fits_df]
        require_memory(
            6 * len(own) * len(scores) ** 2,
            f"A fit of {len(theta):,} parameters to {len(scores):,} columns",
            "Use a structure with fewer parameters, or fewer columns.",
        )
        slopes, corr = jax.jacfwd(lambda own: (self.corr(own),) * 2, has_aux=True)(own)
        inverse = _inverse_factor(corr)
        changes = einsum("aj,jkp,bk->pab", inverse, slopes, inverse)
        return rows_at(scores, inverse, theta[-1] if self.fits_df else self.df), inverse, changes

    def second_order(self, scores: Array, sample: Sample, theta: Array) -> tuple[Array, ...]:
        return self._second_order(*self._at(scores, theta), sample, theta)

    def _second_order(
        self, rows: Rows, inverse: Array, changes: Array, sample: Sample, theta: Array
    ) -> tuple[Array, Array, Array]:
        z, tail, identity = rows.white, rows.tail, jnp.eye(len(inverse))
        half = (moment(z, z, sample) - identity) / 2
        gradient, by_matrix = (
            jnp.sum(changes * half, (1, 2)),
            matmul(inverse.T, matmul(half, inverse)),
        )
        hessian = jax.hessian(lambda own: jnp.sum(by_matrix * self.corr(own)))(
            theta[: len(changes)]
        )
        hessian -= einsum("pab,qab->pq", changes, matmul(changes, 2 * half + identity / 2))
        if tail is not None:
            forms = tiled(lambda e: total(z * times(e, z)), changes, rows_per_tile(z.size))
            hessian += moment(forms, forms, sample) / (2 * tail.freedom)
        if tail is not None and self.fits_df:
            df, (score, curvature) = theta[-1], map(sample.mean, (tail.score, tail.curvature))
            cross = jnp.sum(changes * moment(tail.drift, z, sample), (1, 2)) / df
            last = jnp.append(cross, (curvature - score) / df**2)
            hessian = jnp.vstack([jnp.column_stack([hessian, cross]), last])
            gradient = jnp.append(gradient, score / df)
        return sample.mean(rows.logs), gradient, hessian

    def expand(
        self, scores: Array, sample: Sample, theta: Array, ranked: bool
    ) -> tuple[Array, Array]:
        rows, inverse, changes = self._at(scores, theta)
        z, tail = rows.white, rows.tail

        def own_and_slopes(change: Array) -> tuple[Array, Array]:
            form = total(z * (moved := times(change, z)))
            if tail is not None:
                moved -= z * form / tail.freedom
            return (form - jnp.trace(change)) / 2, rows.stretch * times(inverse.T, moved)

        def term(own: Array, slopes: Array) -> Array:
            return own + sample.rank_correction(sample.weigh(slopes)) if ranked else own

        terms = tiled(lambda e: term(*own_and_slopes(e)), changes, rows_per_tile(z.size))
        if tail is not None and self.fits_df:
            terms = jnp.vstack([terms, term(tail.score, tail.slopes) / theta[-1]])
        return terms, self._second_order(rows, inverse, changes, sample, theta)[2]
