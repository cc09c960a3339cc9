"""The public function, which imports NumPyro only when it is called."""

import importlib
from typing import Any

from .._models.base import Copula
from .._models.joint import Joint
from .._results.options import extra


def distribution(model: Copula | Joint, *, validate_args: bool | None = None) -> Any:
    """A `numpyro.distributions.Distribution` over rows, for `numpyro.sample`.

    Its event is one row (d,), and its batch is that of the parameters and of the margins. Samples
    have gradients in both, where `has_rsample` says so.

    Args:
        model: A copula, for rows in the unit cube; or a `Joint`, for rows in the data's units.
            Inference needs margins that can be traced: NumPyro's, or the data's own.
        validate_args: As for any of NumPyro's distributions.

    Examples:
        >>> law = jc.numpyro.distribution(jc.Gumbel(2.0))
        >>> law.sample(jax.random.key(0), (5,)).shape, law.log_prob(x).shape
        ((5, 2), (500,))
    """
    if not isinstance(model, Copula | Joint):
        name = getattr(model, "__name__", type(model).__name__)
        raise TypeError(f"model must be a copula, such as Gumbel(2.0), or a Joint; got {name}.")
    extra("numpyro", "numpyro", "jaxcop.numpyro")
    return importlib.import_module(".rows", __package__).Rows(model, validate_args)
