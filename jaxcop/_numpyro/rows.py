"""The class behind `jaxcop.numpyro.distribution`. This module alone imports NumPyro."""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.distributions import Distribution, constraints
from numpyro.distributions.util import validate_sample

from .._models.base import Copula
from .._models.joint import Joint
from .._models.margins import Margin
from .._models.observed import Observed
from .._numerics.arrays import real


def _support(margin: Margin) -> Any:
    """A constraint for the slice (..., 1) of one column."""
    low: Any
    high: Any
    if isinstance(margin, Observed):
        values = real(margin.values)
        low, high = values[0], values[margin.n - 1]
    elif isinstance(own := getattr(margin.law, "support", None), constraints.Constraint):
        low, high = (getattr(own, end, None) for end in ("lower_bound", "upper_bound"))
        if np.ndim(low) == np.ndim(high) == 0:
            return own
    else:  # SciPy's is a method
        ends = own() if callable(own) else (-np.inf, np.inf)
        low, high = (None if np.isinf(end).all() else end for end in ends)
    low, high = (None if end is None else real(end)[..., None] for end in (low, high))
    if low is None:
        return constraints.real if high is None else constraints.less_than(high)
    return constraints.greater_than_eq(low) if high is None else constraints.interval(low, high)


def _batch_of(margin: Margin) -> tuple[int, ...]:
    law = getattr(margin, "law", None)
    if callable(support := getattr(law, "support", None)) and not hasattr(law, "batch_shape"):
        return np.shape(support()[0])
    return tuple(getattr(law, "batch_shape", ()))


class Rows(Distribution):
    """The law of a row, under a copula or a `Joint`."""

    arg_constraints: dict[str, Any] = {}  # jaxcop checks the parameters
    pytree_data_fields = ("model",)

    def __init__(self, model: Copula | Joint, validate_args: bool | None = None) -> None:
        self.model = model
        batch = np.broadcast_shapes(self._copula.batch_shape, *map(_batch_of, self._margins))
        super().__init__(batch, (self._copula.dim,), validate_args=validate_args)

    @property
    def _copula(self) -> Copula:
        return self.model.copula if isinstance(self.model, Joint) else self.model

    @property
    def _margins(self) -> tuple[Margin, ...]:
        return self.model.margins if isinstance(self.model, Joint) else ()

    @constraints.dependent_property(event_dim=1)
    def support(self) -> Any:
        if not self._margins:
            return constraints.independent(constraints.unit_interval, 1)
        return constraints.independent(constraints.cat(list(map(_support, self._margins)), -1), 1)

    @property
    def has_rsample(self) -> bool:
        return not (self._copula.singular or any(m.discrete for m in self._margins))

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        shape, own = (*sample_shape, *self.batch_shape), self._copula.batch_shape
        # Along an axis where the copula is one, but the margins are many, rows are drawn anew.
        own = (1,) * (len(shape) - len(own)) + own
        fresh = [size if members == 1 else 1 for size, members in zip(shape, own, strict=True)]
        u = self._copula.sample(key, max(math.prod(fresh), 1))[: math.prod(fresh)]
        pairs = [axis for k in range(len(shape)) for axis in (k, len(shape) + k)]
        u = u.reshape(*fresh, *own, *self.event_shape).transpose(*pairs, -1)
        u = u.reshape(*shape, *self.event_shape)
        if not self._margins:
            return u
        return jnp.stack(
            [m.quantile(u[..., j], 1 - u[..., j]) for j, m in enumerate(self._margins)], -1
        )

    @validate_sample
    def log_prob(self, value: Array) -> Array:
        if self._margins:
            return self.model.logpdf(value)
        outside = (value < 0) | (value > 1)
        return jnp.where(
            outside.any(-1), -jnp.inf, self.model.logpdf(jnp.where(outside, 0.5, value))
        )
