"""Elliptical families whose correlations come from k common factors: R = ΛΛᵀ + Ψ."""

import dataclasses
import itertools
from typing import Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._models.base import Copula
from .._models.family import Derived
from .._models.generic import side_by_side
from .._models.node import Node
from .._models.parameters import Numbers, Range, numbers, placed
from .._numerics.arrays import matmul, real, total
from .._numerics.linalg import cholesky, eigenpairs
from .._numerics.stable import Function
from .._runtime import loops
from .._runtime.budget import double
from .._runtime.programs import own_settings
from .._runtime.trees import is_traced
from .elliptical import Gaussian, StudentT
from .elliptical_base import CORRELATION, Implied


def _triangular(loadings: Array) -> Array:
    """Turn the factors (..., d, k) so that column j loads on none after j, and on j positively."""
    columns = list(jnp.moveaxis(loadings, -1, 0))
    for i, j in itertools.combinations(range(len(columns)), 2):
        a, b = columns[i], columns[j]
        pivot, entry = a[..., i, None], b[..., i, None]
        angle = jnp.arctan2(entry, jnp.where((pivot == 0) & (entry == 0), 1, pivot))
        cosine, sine = jnp.cos(angle), jnp.sin(angle)
        columns[i], columns[j] = cosine * a + sine * b, cosine * b - sine * a
    last = columns[-1]
    return jnp.stack(
        [*columns[:-1], jnp.where(last[..., len(columns) - 1, None] < 0, -last, last)], -1
    )


class _Factor(Implied):
    """The parameters are partial correlations: of a column with a factor, given those before.

    Each may be anything in (−1, 1), and the first factor's are its loadings.
    """

    _axes = {"loadings": 2}
    loadings: Array

    _holding = Node._holding
    to_box, from_box = Node.to_box, Node.from_box
    _repaired = Copula._repaired

    def __init__(self, loadings: Array, **scalars: Numbers) -> None:
        vars(self)["loadings"] = loadings
        Node._initialise(self, loadings.shape[-2], **scalars)

    @classmethod
    def _leaves(cls) -> tuple[str, ...]:
        return ("loadings", *cls.ranges)

    def _label(self) -> str:
        return f"{jnp.shape(self.loadings)[-1]}-factor {self._full.__name__}"

    @property
    def _places(self) -> tuple[np.ndarray, np.ndarray]:
        """The (column, factor) of each parameter, factor by factor."""
        factors, columns = np.triu_indices(jnp.shape(self.loadings)[-1], 0, self.dim)
        return columns, factors

    def _ranges(self) -> dict[str, Range]:
        # Ψ is divided by, so a fit stops short of 0. Reaching that is no duplicate column.
        most = 1 - (1e-6 if double() else 5e-4)
        partial = CORRELATION._replace(search=(-most, most), singular=(False, False))
        names = (f"factor_{j}[{i}]" for i, j in zip(*self._places, strict=True))
        return dict.fromkeys(names, partial) | Node._ranges(self)

    def _params(self) -> Array:
        loadings = _triangular(real(self.loadings))
        left = 1 - jnp.cumsum(loadings**2, -1) + loadings**2
        partials = (loadings * lax.rsqrt(left))[(..., *self._places)]
        return side_by_side(partials, Node._params(self)) if self.ranges else partials

    def _with_params(self, params: Array) -> Self:
        columns, left, used = [], jnp.ones(self.dim), 0
        for j in range(jnp.shape(self.loadings)[-1]):
            partial, used = jnp.pad(params[used : used + self.dim - j], (j, 0)), used + self.dim - j
            columns.append(partial * jnp.sqrt(left))
            left *= (1 - partial) * (1 + partial)
        return Node._with_params(self, params[used:])._with(loadings=jnp.stack(columns, -1))

    def is_valid(self) -> Array:
        return (self._unique > 0).all()

    @property
    @own_settings()
    def corr(self) -> Array:  # type: ignore[override]
        common = matmul(self.loadings, jnp.swapaxes(self.loadings, -1, -2))
        return jnp.where(np.broadcast_to(np.eye(self.dim, dtype=bool), common.shape), 1, common)

    # The density, by Woodbury's identity, with no (d, d) matrix.

    @property
    def _unique(self) -> Array:
        """The diagonal of Ψ."""
        return 1 - total(self.loadings.T**2)

    def _posterior(self) -> tuple[Array, Array]:
        """Ψ⁻¹Λ, and the inverse Cholesky factor of I + ΛᵀΨ⁻¹Λ."""
        scaled = self.loadings / self._unique[:, None]
        precision = jnp.eye(scaled.shape[1]) + matmul(self.loadings.T, scaled)
        return scaled, lax.rsqrt(precision) if len(precision) == 1 else cholesky(precision)[1]

    def _half_log_det(self) -> Array:
        return jnp.log(self._unique).sum() / 2 - jnp.log(jnp.diag(self._posterior()[1])).sum()

    def _squared_length(self, x: Array) -> Array:
        # As a sum of squares at the likeliest factors, since the usual difference cancels.
        scaled, root = self._posterior()
        factors = matmul(matmul(matmul(root.T, root), scaled.T), x)
        return total(factors**2) + total((x - matmul(self.loadings, factors)) ** 2 / self._unique)

    # For the solver

    def start_values(self, tau: Array) -> Array:
        """Principal axes: a few rounds of the leading eigenvectors of R − Ψ.

        As a table of starts, it has the solver put its result in `_canonical` form.
        """
        corr, k = self._correlation_for("tau", tau), jnp.shape(self.loadings)[-1]

        def step(_: Array, loadings: Array) -> Array:
            values, vectors = eigenpairs(corr - jnp.diag(1 - total(loadings.T**2)))
            found = vectors[:, -k:] * jnp.sqrt(jnp.maximum(values[-k:], 0.01))
            return found * lax.rsqrt(jnp.maximum(total(found.T**2) / 0.98, 1))[:, None]

        loadings = loops.fori_loop(0, 8, step, jnp.full((self.dim, k), (0.5 / k) ** 0.5))
        return self._with(loadings=loadings, **dict.fromkeys(self.ranges, real(8.0)))._params()[
            None
        ]

    def _canonical(self) -> Self:
        return self._with(loadings=_triangular(self.loadings))

    def _invert(self, measure: str, matrix: Array, free: tuple[int, ...]) -> Array:
        raise ValueError(
            f"A factor model cannot match every pair's {measure}. Fit it by pseudo-likelihood."
        )


class FactorGaussian(_Factor, Gaussian):
    _full = Gaussian


class FactorStudentT(_Factor, StudentT):
    _full = StudentT


@dataclasses.dataclass(frozen=True, repr=False)
class FactorFamily(Derived):
    kind: type[_Factor]
    factors: int

    def __call__(self, loadings: Numbers, *values: Numbers, **named: Numbers) -> Copula:  # type: ignore[override]
        given, scalars = (
            numbers("loadings", loadings),
            dict(zip(self.kind.ranges, values, strict=False)) | named,
        )
        if (
            len(values) + len(named) != len(self.kind.ranges)
            or scalars.keys() != self.kind.ranges.keys()
        ):
            raise TypeError(f"{self!r} takes ({', '.join(['loadings', *self.kind.ranges])}).")
        matrix = given[:, None] if given.ndim == 1 else given
        if matrix.ndim < 2 or not self.factors == matrix.shape[-1] < matrix.shape[-2]:
            raise ValueError(
                f"loadings must have shape (d, {self.factors}), with d > {self.factors}; "
                f"got {given.shape}."
            )
        if not is_traced(matrix) and not (inside := (matrix**2).sum(-1) < 1).all():
            at = tuple(np.argwhere(~inside)[0])
            raise ValueError(
                f"The squares in each row of loadings must sum to less than 1; row "
                f"{at[-1]} is {matrix[at]}."
            )
        return self.kind(placed(matrix), **scalars)

    def _template(self, dim: int, **structure: Function) -> Copula:
        k = self.factors
        if dim <= k or (dim - k) ** 2 < dim + k:  # more parameters than correlations (Ledermann)
            least = next(d for d in itertools.count(k + 1) if (d - k) ** 2 >= d + k)
            raise ValueError(
                f"factors={k} is not identified by {dim} columns; it needs {least}. "
                f"Use {'fewer factors, or ' * (k > 1)}{self.kind._full.__name__} itself."
            )
        scalars = dict.fromkeys(self.kind.ranges, np.float64(4))
        return self.kind._make(loadings=np.zeros((dim, k)), dim=dim, **scalars)

    def __repr__(self) -> str:
        return f"{self.factors}-factor {self.kind._full.__name__}"
