"""Pytrees that pass through JAX's transformations and exports."""

import collections
import dataclasses
import pickle
from typing import Any, TypeVar, dataclass_transform

import jax

from .compat import get_opaque_trace_state

T = TypeVar("T")
PyTree = Any  # arrays, in any nest of containers that JAX knows

_EXPORTED: collections.Counter[str] = collections.Counter()


def is_traced(*trees: PyTree) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def tracing() -> bool:
    """Whether a transformation is under way, even if the values at hand are concrete."""
    now = get_opaque_trace_state()
    with jax.core.eval_context():
        return now != get_opaque_trace_state()


def static(*, default: object = dataclasses.MISSING) -> Any:
    """Mark a field of a `pytree` as structure rather than data."""
    return dataclasses.field(default=default, metadata={"static": True})


def exportable(cls: type[T]) -> type[T]:
    """Let `jax.export` serialise functions that take or return this pytree or named tuple."""
    name = f"{cls.__module__}.{cls.__qualname__}"
    _EXPORTED[name] += 1  # a notebook may define a family again and again
    name += f"#{_EXPORTED[name]}" * (_EXPORTED[name] > 1)
    if issubclass(cls, tuple):
        return jax.export.register_namedtuple_serialization(cls, serialized_name=name)
    return jax.export.register_pytree_node_serialization(
        cls, serialized_name=name, serialize_auxdata=pickle.dumps, deserialize_auxdata=pickle.loads
    )


@dataclass_transform(frozen_default=True, field_specifiers=(static,))
def pytree(cls: type[T]) -> type[T]:
    """Make an immutable dataclass that JAX can pass through its transformations.

    With `register_dataclass`, jax 0.10 takes two classes with like fields for one structure, and
    its caches then run the one's compiled code for the other now and then.
    """
    frozen: Any = dataclasses.dataclass(frozen=True, eq=False, repr=False)(cls)
    fields = dataclasses.fields(frozen)
    data, fixed = ([f.name for f in fields if bool(f.metadata) == kind] for kind in (False, True))
    keys, names = [jax.tree_util.GetAttrKey(name) for name in data], fixed + data

    def flatten(node: T) -> tuple[list[PyTree], tuple[object, ...]]:
        return [getattr(node, name) for name in data], tuple([getattr(node, k) for k in fixed])

    def with_keys(node: T) -> tuple[list[PyTree], tuple[object, ...]]:
        children, structure = flatten(node)
        return list(zip(keys, children, strict=True)), structure

    def unflatten(structure: tuple[object, ...], children: PyTree) -> T:
        node = object.__new__(frozen)
        vars(node).update(zip(names, (*structure, *children), strict=True))
        return node

    jax.tree_util.register_pytree_with_keys(frozen, with_keys, unflatten, flatten)
    return exportable(frozen)
