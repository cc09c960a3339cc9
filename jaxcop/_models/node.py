"""A copula as an immutable pytree with a flat vector of named parameters."""

import functools
import inspect
import math
from collections.abc import Mapping
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from .._numerics.stable import Function
from .._results.options import whole
from .._results.table import Displayed, Table, summary
from .._runtime.programs import own_settings
from .._runtime.trees import exportable
from .parameters import Numbers, Range, checked, numbers


class Node(Displayed):
    """The attributes that `_leaves` names are data; all the others are structure."""

    ranges: ClassVar[Mapping[str, Any]] = {}  # each a Range, or (low, high)
    _axes: ClassVar[Mapping[str, int]] = {}  # of leaves outside `ranges`, in one copula
    bivariate: ClassVar[bool] = False
    dim: int

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_pytree_with_keys(cls, cls._flatten, cls._unflatten)
        exportable(cls)
        shown = cls._signature() if cls.__init__ is Node.__init__ else None
        cls.__signature__ = shown  # type: ignore[attr-defined]

    @classmethod
    def _signature(cls) -> inspect.Signature:
        kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
        arguments = [inspect.Parameter(name, kind) for name in cls.ranges]
        return inspect.Signature([*arguments, inspect.Parameter("dim", kind, default=2)])

    def __init__(self, *values: Numbers, **named: Numbers) -> None:
        signature = self._signature()
        try:
            given = signature.bind(*values, **named).arguments
        except TypeError as error:
            raise TypeError(f"{type(self).__name__}{signature}: {error}.") from None
        self._initialise(given.pop("dim", 2), **given)

    def _initialise(self, dim: int, **values: Numbers) -> None:
        """Check and set the dimension, and the parameters given."""
        vars(self)["dim"] = self._checked_dim(dim)
        note = f" at dim={dim}" if dim > 2 else ""
        for name, value in values.items():
            vars(self)[name] = checked(
                type(self).__name__, name, value, self.parameter_range(name), note
            )
        if values:
            self._batch()

    @classmethod
    def _checked_dim(cls, dim: int) -> int:
        dim = whole("dim", dim, 2)
        if cls.bivariate and dim != 2:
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
    def _template(cls, dim: int, **structure: Function) -> Self:
        """Some member of the family, to carry its structure into a compiled function."""
        if structure:
            raise ValueError(f"{cls.__name__} takes no {', '.join(structure)}.")
        return cls._make(dim=cls._checked_dim(dim))._at_defaults()

    def _at_defaults(self) -> Self:
        def default(name: str, allowed: Range) -> Any:
            return np.reshape([r.default for r in allowed.entries(name).values()], allowed.shape)[
                ()
            ]

        return self._with(
            **{name: default(name, self.parameter_range(name)) for name in self.ranges}
        )

    @classmethod
    def _held(cls) -> dict[str, Numbers]:
        """Parameters that the family itself holds."""
        return {}

    def parameter_range(self, name: str) -> Range:
        """A hook: the `Range` of a parameter, if that depends on `dim`. By default, `ranges`."""
        return Range.of(self.ranges[name])

    def _ranges(self) -> dict[str, Range]:
        """The name and range of each entry of `_params`."""
        return dict(
            item
            for name in self.ranges
            for item in self.parameter_range(name).entries(name).items()
        )

    def _params(self) -> Array:
        values = [v for name in self.ranges for v in self._entries(name, vars(self)[name]).values()]
        return jnp.stack(jnp.broadcast_arrays(*values), -1) if values else jnp.zeros(0)

    def _entries(self, name: str, value: Any) -> dict[str, Any]:
        """The numbers in a parameter's value, by name."""
        allowed = self.parameter_range(name)
        places = zip(allowed.entries(name), np.ndindex(allowed.shape), strict=True)
        return {label: value[(..., *at)] if at else value for label, at in places}

    def _with_params(self, params: Array) -> Self:
        fields, start = {}, 0
        for name in self.ranges:
            shape = self.parameter_range(name).shape
            fields[name] = params[start : (start := start + math.prod(shape))].reshape(shape)
        return self._with(**fields)

    def _holding(self, values: Mapping[str, Numbers]) -> dict[str, Numbers]:
        """Checked values for some entries of `_params`, from a user's `fixed=`."""
        ranges, values = self._ranges(), dict(values)
        for name in (values.keys() & self.ranges.keys()) - ranges.keys():  # a whole array
            array = checked(self._label(), name, values.pop(name), self.parameter_range(name))
            values |= self._entries(name, numbers(name, array))
        if unknown := [name for name in values if name not in ranges]:
            raise ValueError(
                f"{self._label()} has no parameter {unknown[0]!r}; "
                f"it has: {', '.join(ranges) or 'none'}."
            )
        return {name: checked(self._label(), name, v, ranges[name]) for name, v in values.items()}

    def is_valid(self) -> ArrayLike:
        """A hook: whether parameters that are each in range make a copula together."""
        return True

    def to_box(self, params: Array) -> Array:
        """A hook: a smooth map from valid parameters (p,) onto the whole of their ranges."""
        return params

    def from_box(self, point: Array) -> Array:
        """A hook: the inverse of `to_box`."""
        return point

    @property
    def _solves_in_box(self) -> bool:
        """Whether a solver is to step in the coordinates of `to_box`."""
        return type(self).from_box is not Node.from_box

    def _valid(self) -> Array:
        inside = (self.parameter_range(k).contains(vars(self)[k]).all() for k in self.ranges)
        return functools.reduce(jnp.logical_and, inside, jnp.bool_(self.is_valid()))

    # Batches: leaves may have leading axes, which broadcast against each other.

    def _leaf_batches(self) -> list[tuple[int, ...]]:
        """The leading axes of each leaf of the pytree."""
        shapes: list[tuple[int, ...]] = []
        for name in self._leaves():
            field = vars(self)[name]
            own = (
                len(self.parameter_range(name).shape)
                if name in self.ranges
                else self._axes.get(name, 0)
            )
            for part in jax.tree.leaves(field, lambda part: isinstance(part, Node)):
                if isinstance(part, Node):
                    shapes += part._leaf_batches()
                elif part is field:
                    shapes.append(jnp.shape(part)[: jnp.ndim(part) - own])
                else:  # inside some other pytree, whose owner overrides `_batch`
                    shapes.append(self._batch())
        return shapes

    def _batch(self) -> tuple[int, ...]:
        shapes = self._leaf_batches()
        try:
            return np.broadcast_shapes(*shapes)
        except ValueError:
            raise ValueError(
                f"The parameters of {self._label()} must broadcast against each other; "
                f"they are batches of shapes {', '.join(map(str, shapes))}."
            ) from None

    # Display

    def _label(self) -> str:
        return type(self).__name__

    @own_settings()
    def _table(self) -> Table:
        title = f"{self._label()} copula (d = {self.dim})"
        values = dict(
            zip(self._ranges(), np.moveaxis(np.asarray(self._params()), -1, 0), strict=True)
        )
        if batch := self._batch():
            return summary(title, batch, values)
        return Table(title, ["parameter", "value"], list(values.items()))


def hold(family: Any, dim: int, fixed: Mapping[str, Any]) -> tuple[Any, dict[int, Array]]:
    """A member of a family to carry its structure, and the held entries of its `_params`."""
    given = family._held() | dict(fixed)
    structure = {name: given.pop(name) for name in list(given) if callable(given[name])}
    template = family._template(dim, **structure)
    values = template._holding(given)
    return template, {k: values[n] for k, n in enumerate(template._ranges()) if n in values}
