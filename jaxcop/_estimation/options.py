"""What a fit keeps of its call, so that the call can be repeated."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._ranks.columns import TableLike, read_beside
from .._ranks.gate import Data
from .._runtime.trees import is_traced, pytree, static


@pytree
class Options:
    numbers: dict[str, Array | np.ndarray]  # a table has the omitted rows too
    words: tuple[tuple[str, object], ...] = static()

    @classmethod
    def of(cls, data: Data, **given: Any) -> "Options":
        """From checked keywords. Those that are None are left out."""
        numbers: dict[str, Array | np.ndarray] = {}
        words: dict[str, object] = {}
        for name, value in given.items():
            if name in ("weights", "frequencies", "covariates") and value is not None:
                table = _table(value, name, data)
                numbers[name] = table if name == "covariates" else table[:, 0]
            elif name in ("censored", "temperature") and value is not None:
                numbers[name] = value if is_traced(value) else np.asarray(jax.device_get(value))
            elif name == "fixed":  # its numbers are among the parameters, but not its functions
                held = value.items() if isinstance(value, Mapping) else ()
                words[name] = tuple(item for item in held if callable(item[1]))
            elif value is not None:
                words[name] = value
        return cls(numbers, tuple(words.items()))

    def keywords(self, lag: Array | None, covariates: tuple[str, ...] | None) -> dict[str, Any]:
        found: dict[str, Any] = dict(self.words) | self.numbers
        if covariates and len(set(covariates)) == len(covariates):
            found["covariates"] = {c: found["covariates"][..., j] for j, c in enumerate(covariates)}
        return found if lag is None else found | {"block_length": lag}


def _table(given: TableLike, argument: str, data: Data) -> Array | np.ndarray:
    columns = read_beside(given, argument, data.source).numbers()
    if is_traced(columns):
        return jnp.stack([jnp.asarray(column, float) for column in columns], 1)
    return np.array(jax.device_get(columns), float).T
