"""Elliptical families whose correlation matrix has one parameter."""

from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._models.base import Copula
from .._models.generic import pair_matrix, pair_mean
from .._models.node import Node
from .._models.parameters import Range
from .._numerics.arrays import real
from .._results.options import choice, whole
from .._runtime.programs import own_settings
from .elliptical import Gaussian, StudentT
from .elliptical_base import CORRELATION, Implied
from .factor import FactorFamily, FactorGaussian, FactorStudentT


class _Structured(Implied):
    """`rho` and the other scalars are the parameters, as in any `Node`; `corr` follows."""

    _serial: ClassVar[bool]
    rho: Array

    __init__ = Node.__init__
    _ranges = Node._ranges
    _params = Node._params
    _with_params = Node._with_params
    _holding = Node._holding
    is_valid = Node.is_valid  # type: ignore[assignment]
    to_box, from_box = Node.to_box, Node.from_box
    _repaired = Copula._repaired

    @classmethod
    def _leaves(cls) -> tuple[str, ...]:
        return tuple(cls.ranges)

    _at_defaults = Node._at_defaults

    @property
    @own_settings()
    def corr(self) -> Array:  # type: ignore[override]
        lags = abs(np.arange(self.dim)[:, None] - np.arange(self.dim))
        rho = jnp.asarray(self.rho)[..., None]
        if not self._serial:
            return jnp.where(lags == 0, 1, rho[..., None])
        return jnp.cumprod(jnp.where(lags[0] == 0, 1, rho), -1)[..., lags]

    def parameter_range(self, name: str) -> Range:
        if name == "rho" and not self._serial:
            return CORRELATION._replace(low=-1 / (self.dim - 1))
        return super().parameter_range(name)

    def _typical(self, matrix: Array) -> Array:
        return jnp.diag(matrix, 1).mean() if self._serial else pair_mean(matrix)

    def start_values(self, tau: Array) -> Array:
        return self._margin((0, 1))._start(pair_matrix(self._typical(tau)[None], 2))

    def _invert(self, measure: str, matrix: Array, free: tuple[int, ...]) -> Array:
        rho = jnp.clip(
            self._correlation_for(measure, self._typical(matrix)), *self.parameter_range("rho").box
        )
        return self._params().at[0].set(rho) if 0 in free else real(self._params())


class ExchangeableGaussian(_Structured, Gaussian):
    ranges, _full, _serial = {"rho": CORRELATION}, Gaussian, False


class AR1Gaussian(_Structured, Gaussian):
    ranges, _full, _serial = {"rho": CORRELATION}, Gaussian, True


class ExchangeableStudentT(_Structured, StudentT):
    ranges, _full, _serial = {"rho": CORRELATION, **StudentT.ranges}, StudentT, False


class AR1StudentT(_Structured, StudentT):
    ranges, _full, _serial = {"rho": CORRELATION, **StudentT.ranges}, StudentT, True


_KINDS: dict[str, tuple[Any, Any]] = {
    "exchangeable": (ExchangeableGaussian, ExchangeableStudentT),
    "ar1": (AR1Gaussian, AR1StudentT),
    "factor": (FactorGaussian, FactorStudentT),
}


def structured(family: Any, structure: str, *, factors: int | None = None) -> Any:
    """An elliptical family whose correlation matrix has few parameters.

    Args:
        family: `Gaussian` or `StudentT`.
        structure: `"exchangeable"` gives every pair the correlation rho > −1/(d − 1);
            `"ar1"` gives columns i and j the correlation rho^|i − j|; `"factor"` gives
            them the product of rows i and j of a (d, k) matrix of loadings.
        factors: The number k of factors; 1 by default.

    Returns:
        A family whose members are made as `(rho, dim=2)` or `(rho, df, dim=2)`, and with factors
        as `(loadings)` or `(loadings, df)`. A fit's parameter `factor_j[i]` is the partial
        correlation of column i with factor j, given the factors before it. To identify them,
        column i loads on no factor after i, and positively on factor i.

    Examples:
        >>> jc.structured(jc.Gaussian, "ar1")(0.5, dim=3).corr[0].tolist()
        [1.0, 0.5, 0.25]
    """
    choice("structure", structure, _KINDS)
    if family is not Gaussian and family is not StudentT:
        raise TypeError("family must be the class Gaussian or StudentT.")
    kind = _KINDS[structure][family is StudentT]
    if structure == "factor":
        return FactorFamily(kind, whole("factors", 1 if factors is None else factors, 1))
    if factors is not None:
        raise ValueError(f"factors is for the structure 'factor', not {structure!r}.")
    return kind
