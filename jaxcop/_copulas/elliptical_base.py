"""What the Gaussian and Student t families share: a correlation matrix, and its formulas."""

from collections.abc import Mapping
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._models.base import Copula
from .._models.chain import Chain
from .._models.correlations import from_partial_correlations, partial_correlations
from .._models.generic import (
    least_trusted,
    pair_matrix,
    pairs,
    side_by_side,
)
from .._models.inversion import exact_inverse
from .._models.likelihood import OwnLikelihood
from .._models.node import Node
from .._models.parameters import Box, Numbers, Range, checked, numbers, placed
from .._numerics import orthant
from .._numerics.arrays import eps, matmul, real, tiled, total
from .._numerics.linalg import cholesky, eigenpairs
from .._numerics.stable import Function, interior
from .._runtime.budget import rows_per_tile
from .._runtime.trees import is_traced
from .elliptical_derivatives import MatrixDerivatives
from .elliptical_fit import MatrixSolver

CORRELATION = Range(-1, 1, "()", singular=(True, True))


def _correlation_matrix(owner: str, corr: Numbers) -> Any:
    """Matrices (..., d, d), from such matrices or from an array of single correlations."""
    matrix = numbers(f"{owner}'s corr", corr)
    if not (matrix.ndim >= 2 and matrix.shape[-1] == matrix.shape[-2] > 1):
        checked(owner, "corr", corr, CORRELATION)
        ones = np.broadcast_to(np.eye(2, dtype=bool), (*matrix.shape, 2, 2))
        return (jnp if is_traced(matrix) else np).where(ones, 1, matrix[..., None, None])
    if not is_traced(matrix):
        if not _unit_symmetric(matrix):
            raise ValueError(
                f"{owner}'s corr must be symmetric and finite, with ones on its diagonal."
            )
        if (least := np.linalg.eigvalsh(matrix).min(initial=1)) <= 0:
            raise ValueError(
                f"{owner}'s corr must be positive definite; it has the eigenvalue {least:.3g}."
            )
    return matrix


def _unit_symmetric(matrix: Any) -> Any:
    diagonal = matrix.diagonal(0, -2, -1)
    return (abs(matrix - matrix.mT) < 1e-5).all() & (abs(diagonal - 1) < 1e-5).all()


class Elliptical(Copula):
    """A correlation matrix, and the scalar parameters that `ranges` lists after it."""

    _axes = {"corr": 2}
    corr: Array

    def _initialise_matrix(self, corr: Numbers, **scalars: Numbers) -> None:
        vars(self)["corr"] = placed(_correlation_matrix(type(self).__name__, corr))
        Node._initialise(self, self.corr.shape[-1], **scalars)

    @property
    def _df(self) -> Array | None:
        return vars(self).get("df")

    # The parameters: the correlations above the diagonal, row by row, then the scalars.

    @classmethod
    def _leaves(cls) -> tuple[str, ...]:
        return ("corr", *cls.ranges)

    def _at_defaults(self) -> Self:
        return super()._at_defaults()._with(corr=np.eye(self.dim))

    def _pair_names(self) -> list[str]:
        return (
            ["corr"]
            if self.dim == 2
            else [f"corr[{i},{j}]" for i, j in zip(*pairs(self.dim), strict=True)]
        )

    def _ranges(self) -> dict[str, Range]:
        return dict.fromkeys(self._pair_names(), CORRELATION) | super()._ranges()

    def _params(self) -> Array:
        corr = jnp.asarray(self.corr)
        above = corr[..., 0, 1:] if self.dim == 2 else corr[(..., *pairs(self.dim))]
        return side_by_side(above, super()._params()) if self.ranges else above

    def _with_params(self, params: Array) -> Self:
        count = len(params) - len(self.ranges)
        return (
            super()._with_params(params[count:])._with(corr=pair_matrix(params[:count], self.dim))
        )

    def _holding(self, values: Mapping[str, Numbers]) -> dict[str, Numbers]:
        rest = {name: value for name, value in values.items() if name != "corr"}
        if "corr" not in values:
            return super()._holding(rest)
        matrix = _correlation_matrix(self._label(), values["corr"])
        if matrix.shape[-1] != self.dim:
            raise ValueError(f"The fixed corr must be a matrix of shape {(self.dim, self.dim)}.")
        above = (matrix[..., i, j] for i, j in zip(*pairs(self.dim), strict=True))
        return dict(zip(self._pair_names(), above, strict=True)) | super()._holding(rest)

    def is_valid(self) -> Array:
        return _unit_symmetric(self.corr) & jnp.isfinite(self._half_log_det())

    # A solver needs no box, since the likelihood falls away as the matrix nears a singular one.
    _solves_in_box = False

    def to_box(self, params: Array) -> Array:
        count = len(params) - len(self.ranges)
        if self.dim == 2:
            return params
        return params.at[:count].set(partial_correlations(pair_matrix(params[:count], self.dim)))

    def from_box(self, point: Array) -> Array:
        count = len(point) - len(self.ranges)
        if self.dim == 2:
            return point
        matrix = from_partial_correlations(point[:count], self.dim)
        return point.at[:count].set(matrix[pairs(self.dim)])

    # Formulas. Two columns need no linear algebra, which matters in a loop of replicates.

    @property
    def _r(self) -> Array:
        return (self.corr[0, 1] + self.corr[1, 0]) / 2

    @property
    def _sine(self) -> Array:
        r = self._r
        return jnp.sqrt((1 - r) * (1 + r))

    def _factor(self) -> Array:
        return cholesky(real(self.corr))[0]

    def _whiten(self, x: Array) -> Array:
        if self.dim == 2:
            return jnp.stack([x[0], (x[1] - self._r * x[0]) / self._sine])
        return matmul(cholesky(real(self.corr))[1], x)

    def _squared_length(self, x: Array) -> Array:
        """xᵀR⁻¹x."""
        if self.dim > 2:
            return total(self._whiten(x) ** 2)
        a, b = x
        across = (b - self._r * a) / self._sine
        return a * a + across * across

    def _half_log_det(self) -> Array:
        return jnp.log(self._sine) if self.dim == 2 else jnp.log(jnp.diag(self._factor())).sum()

    def _cost(self, formula: str = "") -> int:
        if not formula.endswith("cdf"):
            return 2 * self.dim
        return (
            64
            if self.dim == 2
            else self.dim * len(orthant.cube_rule(self.dim, formula != "cdf")[1])
        )

    def cdf(self, u: Array) -> Array:
        return self._orthant(u, rough=False)

    def _orthant(self, u: Array, rough: bool) -> Array:
        if self.dim == 2:
            return orthant.bivariate(u[0], u[1], self._r, self._df)
        return orthant.multivariate(u, self._factor(), self._df, rough)

    def _rough_cdf(self, u: Array) -> Array:
        return self._orthant(u, rough=True)

    def rosenblatt(self, u: Array) -> Array:
        z = self._whiten(orthant.quantile(u, self._df))
        given, q = jnp.arange(1, self.dim, dtype=float), jnp.cumsum(z * z)[:-1]
        return jnp.append(
            u[0], jax.vmap(orthant.probability, (0, None, 0, 0))(z[1:], self._df, given, q)
        )

    def _spherical(self, w: Array) -> Array:
        raise NotImplementedError

    def inverse_rosenblatt(self, w: Array) -> Array:
        z = self._spherical(w)
        rest = (
            self._r * z[:1] + self._sine * z[1:] if self.dim == 2 else matmul(self._factor()[1:], z)
        )
        return jnp.append(w[0], orthant.probability(rest, self._df))

    def _survivals(self, u: Array, rest: Array) -> Array:
        return self._cdfs(rest)

    # Far into the tails

    _resolves_corners = True

    def _chain(self) -> Chain:
        return Chain(*orthant.conditionals(self._factor(), self._df))

    def _corner(self, z: Array, upper: tuple[bool, ...]) -> Array:
        if self.dim == 2:
            return super()._corner(z, upper)
        # All its coordinates are at one end. With the rarest first, the integrand is tame.
        order = jnp.argsort(z)
        return self._with_corr(real(self.corr)[order][:, order])._cdf(
            interior(jax.nn.sigmoid(z[order]))
        )

    def _least_accurate(self, sides: Array, upper: bool) -> Array:
        if self.dim > 2:
            return real(sides.min(0) < 0.01)
        # For r > 0 the cdf is min(u, v) less an integral; and far out, the rule misses the peak.
        return jnp.where(self._r > 0, 10 * least_trusted(2) * sides.min(0), 0) + eps()

    # Measures

    def kendall_tau(self) -> Array:
        return 2 / jnp.pi * jnp.arcsin(self._r)

    def _with_corr(self, corr: Array) -> "Elliptical":
        return self._with(corr=corr, dim=len(corr))

    def marginal(self, columns: tuple[int, ...]) -> "Elliptical":
        return self._with_corr(jnp.asarray(self.corr)[np.ix_(columns, columns)])

    def _pair_params(self) -> Array:
        return side_by_side(self.corr[pairs(self.dim)][:, None], self._margin((0, 1))._params()[1:])

    def _each_pair(self, f: Function, values: Array) -> Array:
        return tiled(f, values, rows_per_tile(2**13))

    def _pairwise(self, measure: str) -> Array:
        def one(r: Array) -> Array:
            return getattr(self._with_corr(pair_matrix(r[None], 2)), measure)()

        return pair_matrix(self._each_pair(one, self.corr[pairs(self.dim)]), self.dim)

    def _correlation_for(self, measure: str, value: Array) -> Array:
        """The correlation of a pair with this τ or ρ."""
        if measure == "tau":
            return jnp.sin(jnp.pi / 2 * value)
        if self._df is None:
            return 2 * jnp.sin(jnp.pi / 6 * value)
        return exact_inverse(self._margin((0, 1)), measure, value, 0, CORRELATION)

    def start_values(self, tau: Array) -> Array:
        return jnp.append(
            self._correlation_for("tau", tau[pairs(self.dim)]), real([8.0][: len(self.ranges)])
        )

    def _own_likelihood(self, free: tuple[int, ...]) -> OwnLikelihood | None:
        # A user's subclass may have other parameters, or another density.
        if not type(self).__module__.startswith(__name__.rpartition(".")[0]):
            return None
        ranges, df = [*self._ranges().values()], self._df
        count = len(ranges) - (df is not None)
        moving = np.array([k for k in free if k < count], int)
        if not len(moving) or (self.dim == 2 and df is None):  # autodiff is as short
            return None
        if len(moving) == count > 1 and not isinstance(self, Implied):
            return MatrixSolver(self.dim, df, Box(ranges[: len(free)]))
        params = self._params()
        return MatrixDerivatives(
            lambda own: self._with_params(params.at[moving].set(own)).corr, df, count in free
        )

    def _invert(self, measure: str, matrix: Array, free: tuple[int, ...]) -> Array:
        found = self._each_pair(
            lambda v: self._correlation_for(measure, v), matrix[pairs(self.dim)]
        )
        params, which = self._params(), np.array([k for k in free if k < len(found)], np.int32)
        return params.at[which].set(jnp.clip(found, *CORRELATION.box)[which])

    def _repaired(self) -> tuple[Self, Array]:
        """Raise the small eigenvalues, and rescale (Rousseeuw and Molenberghs 1993)."""
        if self.dim == 2:
            return self, jnp.bool_(False)
        values, vectors = eigenpairs(self.corr)
        broken = values[0] < 100 * eps()
        raised = self.corr + matmul(vectors * jnp.maximum(1e-3 - values, 0), vectors.T)
        scale = lax.rsqrt(jnp.diag(raised))
        return self._with(
            corr=jnp.where(broken, raised * scale * scale[:, None], self.corr)
        ), broken


class Implied(Elliptical):
    """An elliptical copula whose matrix follows from something else."""

    _full: ClassVar[type[Elliptical]]  # the family of those that hold the matrix itself

    def _with_corr(self, corr: Array) -> Elliptical:
        scalars = {name: vars(self)[name] for name in self._full.ranges}
        return self._full._make(corr=corr, dim=len(corr), **scalars)
