"""A copula as an immutable pytree with a flat vector of named parameters."""

import functools
import inspect
from collections.abc import Mapping
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._results.options import whole
from .._results.table import Displayed, Table, summary
from .parameters import Range, checked


class Node(Displayed):
    """The attributes that `_leaves` names are data; all the others are structure."""

    ranges: ClassVar[Mapping[str, Any]] = {}
    _bivariate: ClassVar[bool] = False
    dim: int

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_pytree_with_keys(cls, cls._flatten, cls._unflatten)
        shown = cls._signature() if cls.__init__ is Node.__init__ else None
        cls.__signature__ = shown  # type: ignore[attr-defined]

    @classmethod
    def _signature(cls) -> inspect.Signature:
        kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
        arguments = [inspect.Parameter(name, kind) for name in cls.ranges]
        return inspect.Signature([*arguments, inspect.Parameter("dim", kind, default=2)])

    def __init__(self, *values: Any, **named: Any) -> None:
        signature = self._signature()
        try:
            given = signature.bind(*values, **named).arguments
        except TypeError as error:
            raise TypeError(f"{type(self).__name__}{signature}: {error}.") from None
        self._initialise(given.pop("dim", 2), **given)

    def _initialise(self, dim: int, **values: Any) -> None:
        """Check and set the dimension, and the scalar parameters given."""
        vars(self)["dim"] = self._checked_dim(dim)
        note = f" at dim={dim}" if dim > 2 else ""
        for name, value in values.items():
            vars(self)[name] = checked(type(self).__name__, name, value, self._range(name), note)

    @classmethod
    def _checked_dim(cls, dim: int) -> int:
        dim = whole("dim", dim, 2)
        if cls._bivariate and dim != 2:
            raise ValueError(
                f"{cls.__name__} is for two columns, not {dim}. Gaussian, StudentT, Clayton, "
                "Gumbel, Frank and Joe take any number."
            )
        return dim

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"A copula is immutable: make a new one to change {name}.")

    # The pytree

    @classmethod
    def _leaves(cls) -> tuple[str, ...]:
        return tuple(cls.ranges)

    def _flatten(self) -> tuple[list[Any], Any]:
        leaves = self._leaves()
        structure = tuple(sorted(item for item in vars(self).items() if item[0] not in leaves))
        return [(jax.tree_util.GetAttrKey(name), vars(self)[name]) for name in leaves], structure

    @classmethod
    def _unflatten(cls, structure: Any, leaves: Any) -> Self:
        return cls._make(**dict(structure), **dict(zip(cls._leaves(), leaves, strict=True)))

    @classmethod
    def _make(cls, **fields: Any) -> Self:
        """An instance from its attributes, unchecked."""
        made = object.__new__(cls)
        vars(made).update(fields)
        return made

    def _with(self, **fields: Any) -> Self:
        return self._make(**vars(self) | fields)

    # The parameters

    @classmethod
    def _template(cls, dim: int, **structure: Any) -> Self:
        """Some member of the family, to carry its structure into a compiled function."""
        if structure:
            raise ValueError(f"{cls.__name__} takes no {', '.join(structure)}.")
        return cls._make(dim=cls._checked_dim(dim))._at_refuge()

    def _at_refuge(self) -> Self:
        return self._with(**{name: np.float64(self._range(name).refuge) for name in self.ranges})

    def _range(self, name: str) -> Range:
        return Range.of(self.ranges[name])

    def _ranges(self) -> dict[str, Range]:
        """The name and range of each entry of `_params`."""
        return {name: self._range(name) for name in self.ranges}

    def _params(self) -> Array:
        values = [vars(self)[name] for name in self.ranges]
        return jnp.stack(values, -1) if values else jnp.zeros(0)

    def _with_params(self, params: Array) -> Self:
        return self._with(**dict(zip(self.ranges, params, strict=True)))

    def _holding(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """Checked values for some entries of `_params`, from a user's `fixed=`."""
        ranges = self._ranges()
        if unknown := [name for name in values if name not in ranges]:
            raise ValueError(
                f"{self._label()} has no parameter {unknown[0]!r}; "
                f"it has: {', '.join(ranges) or 'none'}."
            )
        return {name: checked(self._label(), name, v, ranges[name]) for name, v in values.items()}

    def _valid(self) -> Array:
        """Whether the parameters are in range, for those that were traced."""
        inside = (self._range(name).contains(vars(self)[name]) for name in self.ranges)
        return functools.reduce(jnp.logical_and, inside, jnp.bool_(True))

    def _batch(self) -> tuple[int, ...]:
        """The shape of the batch, if this came out of `vmap`."""
        return next((jnp.shape(vars(self)[name]) for name in self.ranges), ())

    # Display

    def _label(self) -> str:
        return type(self).__name__

    def _table(self) -> Table:
        title = f"{self._label()} copula (d = {self.dim})"
        values = dict(
            zip(self._ranges(), np.moveaxis(np.asarray(self._params()), -1, 0), strict=True)
        )
        if batch := self._batch():
            return summary(title, batch, values)
        return Table(title, ["parameter", "value"], list(values.items()))
