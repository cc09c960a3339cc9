"""How a family's methods become its formulas.

A family writes `cdf`, `sample` and so on for one copula and one point, and checks nothing. When its
class is made, each moves to a private name, where all inference reads it. The public name then
leads to the base class again, whose method checks, batches and compiles.
"""

import contextlib
import contextvars
import functools
import inspect
import types
import weakref
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, cast

import jax
import numpy as np

from .._results.options import caution
from .node import Node

Method = TypeVar("Method", bound=Callable[..., Any])

FORMULAS = {
    "cdf": "_cdf",
    "logpdf": "_logpdf",
    "rosenblatt": "_rosenblatt",
    "inverse_rosenblatt": "_inverse_rosenblatt",
    "sample": "_draws",
    "kendall_tau": "_tau",
    "spearman_rho": "_rho",
    "tail_dependence": "_tail_limits",
    "kendall_cdf": "_kendall_cdf",
    "marginal": "_margin",
}

# For each (copula, hook) that is running, the class that wrote it; None in a plain method.
_running: contextvars.ContextVar[dict[tuple[int, str], type | None]] = contextvars.ContextVar("")


@contextlib.contextmanager
def _inside(copula: Node, name: str, owner: type | None) -> Iterator[None]:
    token = _running.set(_running.get({}) | {(id(copula), name): owner})
    try:
        yield
    finally:
        _running.reset(token)


class _Formula:
    """A hook as its class wrote it. One that JAX cannot trace stays a plain method."""

    def __init__(self, owner: type, name: str) -> None:
        self.owner, self.name, self.written = owner, name, vars(owner)[name]
        # A cdf or a density has no default to fall back on, and the catalogue's are tested.
        self.trusted = name in ("cdf", "logpdf") or owner.__module__.startswith("jaxcop.")

    def __get__(self, copula: Node | None, _: type | None = None) -> Any:
        return self if copula is None else types.MethodType(self, copula)

    def __call__(self, copula: Node, *arguments: Any) -> Any:
        if fault := self.fault(copula):
            caution(f"{self.owner.__name__}.{self.name} is not used in inference: {fault}")
            return _inherited(self.owner, copula, self.name)(*arguments)
        return self._run(copula, *arguments)

    def _run(self, copula: Node, *arguments: Any) -> Any:
        with _inside(copula, self.name, self.owner):
            return self.written(copula, *arguments)

    def fault(self, copula: Node) -> str | None:
        if self.trusted:
            return None
        if copula.dim not in (faults := _FAULTS.setdefault(self, {})):
            try:
                faults[copula.dim] = self._trial(copula._at_defaults())
            except Exception as error:
                faults[copula.dim] = f"traced, it raises {error!r}".splitlines()[0]
        return faults[copula.dim]

    def _trial(self, copula: Node) -> str | None:
        d, point = copula.dim, np.full(copula.dim, 0.5)
        if self.name == "marginal":
            jax.eval_shape(lambda c: self._run(c, (1, 0))._params(), copula)
            return None
        measure: Any = [], [], [(), (d, d)][: d - 1]
        calls = {  # the traced arguments, the fixed ones, and the shapes that may come back
            "sample": ([jax.random.key(0)], [7], [(7, d)]),
            "kendall_cdf": ([0.5], [], [()]),
            "tail_dependence": ([], [], [(2,), (2, 2)]),
            "kendall_tau": measure,
            "spearman_rho": measure,
        }
        traced, fixed, shapes = calls.get(self.name, ([point], [], [(d,)]))
        run = jax.make_jaxpr(lambda *given: jax.numpy.asarray(self._run(*given, *fixed)))
        jaxpr = run(copula, *traced).jaxpr
        if (shape := jaxpr.outvars[0].aval.shape) not in shapes:
            return f"it gives the shape {shape}, and not {shapes[0]}."
        if fixed and not any(v is jaxpr.invars[-1] for step in jaxpr.eqns for v in step.invars):
            return "it does not draw from its key."
        return None


# By dimension. On the class they would pass for a change in its code, which compiles it anew.
_FAULTS: weakref.WeakKeyDictionary[_Formula, dict[int, str | None]] = weakref.WeakKeyDictionary()


def _inherited(owner: type, copula: Node, name: str) -> Callable[..., Any]:
    return getattr(super(owner, copula), FORMULAS[name])  # type: ignore[arg-type]


def usable(copula: Node, formula: str) -> bool:
    """Whether the family has written this formula, in a form that inference can use."""
    found = getattr(type(copula), formula)
    return isinstance(found, _Formula) and not found.fault(copula)


def adopt(cls: type) -> None:
    """Turn the hooks that a class has written into its formulas."""
    for name in FORMULAS.keys() & vars(cls).keys():
        setattr(cls, FORMULAS[name], _Formula(cls, name))
        delattr(cls, name)


def hook(method: Method) -> Method:
    """Mark a public method that a family may write. Inside that, `super()` gives the formula."""
    name, own = method.__name__, inspect.signature(method).parameters

    @functools.wraps(method)
    def public(self: Node, *arguments: Any, **named: Any) -> Any:
        running, formula = _running.get({}), getattr(type(self), FORMULAS[name])
        if owner := running.get((id(self), name)):
            given = {k: v for k, v in named.items() if v is not None}
            return _inherited(owner, self, name)(*arguments, *given.values())
        if (
            isinstance(formula, _Formula)
            and not formula.trusted
            and (id(self), name) not in running
        ):
            extra = len(arguments) >= len(own) - ("given" in own) or named.keys() - own.keys()
            if extra or formula.fault(self):
                with _inside(self, name, None):
                    return formula.written(self, *arguments, **named)
        return method(self, *arguments, **named)

    return cast(Method, public)
