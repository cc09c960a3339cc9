"""Checks of options, and the import of extras, with errors that name the way out."""

import functools
import importlib
import inspect
import numbers
import textwrap
import typing
import warnings
from collections.abc import Callable, Collection, Mapping
from types import ModuleType
from typing import Any, ParamSpec, TypeVar

import numpy as np

from .._runtime.trees import is_traced

P = ParamSpec("P")
T = TypeVar("T")


def choice(name: str, value: Any, allowed: Collection[Any]) -> None:
    if not isinstance(value, str | numbers.Integral) or value not in allowed:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, allowed))}; got {value!r}.")


def whole(name: str, value: Any, least: int = 1) -> int:
    """`value` as an int. It sets a shape, so it cannot be traced."""
    if not isinstance(value, numbers.Integral) or isinstance(value, bool):
        hint = " Under jit, make it a static argument." if is_traced(value) else ""
        raise TypeError(f"{name} must be an integer; got {value!r}.{hint}")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}; got {value}.")
    return int(value)


def between(name: str, value: Any, low: float, high: float) -> None:
    """Require a number strictly between the bounds, unless it is traced."""
    if is_traced(value):
        return
    number = np.asarray(value)
    if number.shape or number.dtype.kind not in "iuf":
        raise TypeError(f"{name} must be a number; got {value!r}.")
    if not low < number < high:
        raise ValueError(f"{name} must lie strictly between {low:g} and {high:g}; got {value}.")


def spelled_out(
    defaults: Mapping[str, Any], meanings: Mapping[str, str]
) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """Spell out a public function's `**options: Unpack[...]` in its signature and its docstring."""

    def decorate(f: Callable[P, T]) -> Callable[P, T]:
        *own, rest = (signature := inspect.signature(f)).parameters.values()
        kinds = typing.get_args(rest.annotation)[0].__annotations__
        shared = [
            inspect.Parameter(name, rest.KEYWORD_ONLY, default=defaults[name], annotation=kind)
            for name, kind in kinds.items()
        ]
        signature = signature.replace(parameters=[*own, *shared])

        @functools.wraps(f)
        def checked(*arguments: P.args, **named: P.kwargs) -> T:
            for name in named.keys() - signature.parameters.keys():
                raise TypeError(f"{f.__name__}() got an unexpected keyword argument {name!r}")
            return f(*arguments, **named)

        wrap = textwrap.TextWrapper(92, initial_indent=" " * 4, subsequent_indent=" " * 8).fill
        entries = "\n".join(wrap(f"{name}: {meanings[name]}") for name in kinds)
        text, mark = inspect.cleandoc(f.__doc__ or ""), "\nExamples:"
        checked.__doc__ = text.replace(mark, f"\nOther Parameters:\n{entries}\n{mark}")
        checked.__signature__ = signature  # type: ignore[attr-defined]
        return checked

    return decorate


def function(name: str, value: Callable[..., Any]) -> None:
    if not callable(value):
        raise TypeError(f"{name} must be a function; got {type(value).__name__}.")


def caution(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn, pointing at the user's own line."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith(("jaxcop.", "contextlib")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def extra(module: str, name: str, purpose: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f"{purpose} needs {package}. Install jaxcop's '{name}' extra, as in "
            f'pip install ".[{name}]" in a clone, or run pip install {package}.'
        ) from error
