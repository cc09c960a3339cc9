"""Copulas and joint laws as JSON. The format is described in docs/files.md."""

import itertools
import json
import math
import textwrap
from collections.abc import Callable, Mapping
from typing import Any

import jax
import numpy as np

from ._copulas.recipes import MAKERS, keywords, recipe
from ._models.base import Copula
from ._models.joint import Joint
from ._models.margins import Law, Margin
from ._models.observed import Observed
from ._runtime.programs import own_settings
from ._runtime.trees import is_traced

Json = Any  # what `json.loads` gives
Custom = Mapping[str, object]

_VERSION = 1
_MAX_LENGTH = 2**26  # characters: about 3 million numbers
_MAX_DEPTH = 100  # of brackets
_MAX_DIM = 100_000
_MAX_BATCH = 10_000_000
# SciPy's newer distributions, which are classes, with their parameters.
_SCIPY_CLASSES = {"Normal": ("mu", "sigma"), "Uniform": ("a", "b"), "Binomial": ("n", "p")}


# Writing


def _numbers(value: object) -> Json:
    """With the fewest digits that give the same floats."""
    array = np.asarray(jax.device_get(value))
    if array.dtype == np.float32:
        short = array.astype(str).astype(float)
        array = np.where(short.astype(np.float32) == array, short, array)
    return array.tolist()


def _name_in(custom: Custom, value: object, what: str) -> str:
    for name, known in custom.items():
        if known is value:
            return name
    name = getattr(value, "__name__", type(value).__name__)
    raise TypeError(
        f"{what} {name} is not one that JSON can hold, since loading runs no code. Give it a name, "
        f'as in custom={{"mine": ...}}, both in to_json and in from_json.'
    )


def _write(value: object, custom: Custom) -> Json:
    if isinstance(value, Copula):
        if found := recipe(value):
            head, fields = {"family": found[0]}, found[1]
        else:
            head, fields = (
                {"custom_family": _name_in(custom, type(value), "The family")},
                keywords(value),
            )
        return head | {name: _write(field, custom) for name, field in fields.items()}
    if isinstance(value, list | tuple):
        return [_write(part, custom) for part in value]
    if isinstance(value, jax.Array | np.ndarray | np.generic):
        return _numbers(value)
    if isinstance(value, str | int | float | None):
        return value
    return {"custom": _name_in(custom, value, "The object")}


def _scipy_family(name: object) -> Any:
    from scipy import stats  # slow to import

    family = vars(stats).get(name) if isinstance(name, str) else None
    known = name in _SCIPY_CLASSES or isinstance(family, stats.rv_continuous | stats.rv_discrete)
    return family if known else None


def _scipy_call(law: Law) -> tuple[str, dict[str, object]] | None:
    """The name in `scipy.stats` and the keywords that make a distribution, if there are any."""
    if not type(law).__module__.startswith("scipy.stats"):
        return None
    for name, parameters in _SCIPY_CLASSES.items():
        if isinstance(law, _scipy_family(name) or ()):
            return name, {parameter: getattr(law, parameter) for parameter in parameters}
    family: Any = getattr(law, "dist", law)
    if type(family) is not type(_scipy_family(getattr(family, "name", None))):
        return None
    names = [*(family.shapes or "").replace(",", " ").split(), "loc", "scale"]
    given = dict(zip(names, getattr(law, "args", ()), strict=False)) | getattr(law, "kwds", {})
    return family.name, given


def _write_margin(margin: Margin, custom: Custom) -> Json:
    if isinstance(margin, Observed):
        state = margin.state()
        return {
            "data": state | {"values": _numbers(np.array(state["values"], f"float{state['bits']}"))}
        }
    if call := _scipy_call(margin.law):
        exact = {name: np.asarray(value).tolist() for name, value in call[1].items()}
        return {"scipy": call[0], "parameters": exact}
    return {"custom": _name_in(custom, margin.law, "The margin")}


def _laid_out(value: Json) -> str:
    """With a line for each field, and for each row of a matrix."""
    if isinstance(value, dict) and value:
        ends, lines = "{}", [f"{json.dumps(k)}: {_laid_out(v)}" for k, v in value.items()]
    elif isinstance(value, list) and value and isinstance(value[0], list | dict):
        ends, lines = "[]", list(map(_laid_out, value))
    else:
        return json.dumps(value)
    return "\n".join([ends[0], textwrap.indent(",\n".join(lines), "  "), ends[1]])


@own_settings()
def to_json(model: Copula | Joint, *, custom: Custom | None = None) -> str:
    """A copula or a `Joint` as readable text, which later releases of jaxcop can load too.

    Args:
        model: A copula, such as `fit(Gumbel, x).copula`, or a `Joint`.
        custom: Names for what is code and not data: a family of your own, a function that a
            copula holds, or a margin that is neither from data nor from `scipy.stats`. The text
            has the name, and a family's parameters.

    Examples:
        >>> print(jc.to_json(jc.Gumbel(2.0)))
        {
          "format": "jaxcop",
          "version": 1,
          "copula": {
            "family": "Gumbel",
            "theta": 2.0,
            "dim": 2
          }
        }
    """
    if not isinstance(model, Copula | Joint):
        raise TypeError(
            "model must be a copula or a Joint, such as fit(Gumbel, x).copula; got "
            f"{getattr(model, '__name__', type(model).__name__)}. Pickle a whole result."
        )
    if is_traced(model):
        raise TypeError("to_json needs concrete values. Call it outside jit, vmap and grad.")
    custom = _checked_custom(custom)
    copula = model.copula if isinstance(model, Joint) else model
    document = {"format": "jaxcop", "version": _VERSION, "copula": _write(copula, custom)}
    if isinstance(model, Joint):
        document["columns"] = model.columns and list(model.columns)
        document["margins"] = [_write_margin(margin, custom) for margin in model.margins]
    text = _laid_out(document)
    try:
        from_json(text, custom=custom, max_length=len(text))
    except ValueError as error:  # as for the copula of a failed fit
        raise ValueError(
            f"This model could not be loaded again, so it is not written. {error}"
        ) from None
    return text


def _checked_custom(custom: Custom | None) -> Custom:
    if not isinstance(custom, Mapping | None) or not all(isinstance(k, str) for k in custom or ()):
        raise TypeError('custom must map names to objects, as in {"mine": MyFamily}.')
    return custom or {}


# Reading


def _fields(pairs: list[tuple[str, Json]]) -> dict[str, Json]:
    if len(fields := dict(pairs)) < len(pairs):
        raise ValueError("an object has the same field twice")
    return fields


def _refuse_constant(name: str) -> None:
    raise ValueError(f"{name} stands where a finite number is needed")


def _is_too_deep(document: Json) -> bool:
    level = [document]
    for _ in range(_MAX_DEPTH):
        parts = (part.values() if isinstance(part, dict) else part for part in level)
        level = [inner for part in parts for inner in part if isinstance(inner, list | dict)]
    return bool(level)


def _parse(text: str | bytes) -> dict[str, Json]:
    too_deep = f"The text is nested more than {_MAX_DEPTH} deep, so it is not a model of jaxcop's."
    try:
        document = json.loads(text, object_pairs_hook=_fields, parse_constant=_refuse_constant)
    except RecursionError:
        raise ValueError(too_deep) from None
    except ValueError as error:
        raise ValueError(f"The text is not valid JSON: {error}.") from None
    if not isinstance(document, dict) or document.pop("format", None) != "jaxcop":
        raise ValueError('The text is not from to_json: it lacks "format": "jaxcop".')
    if (version := document.pop("version", None)) != _VERSION or version is True:
        raise ValueError(
            f"The text has the format version {version!r:.20}, and this jaxcop reads version "
            f"{_VERSION}. If a later jaxcop wrote it, upgrade."
        )
    if _is_too_deep(document):
        raise ValueError(too_deep)
    return document


def _made(where: str, make: Callable[..., Any], /, *values: Json, **named: Json) -> Any:
    """What a constructor makes of values of any type, or else an error that gives their place."""
    try:
        with np.errstate(all="ignore"):  # what overflows is then out of range
            return make(*values, **named)
    except (TypeError, ValueError, LookupError, ArithmeticError, AttributeError) as error:
        raise ValueError(f"In {where:.200}: {error!s:.400}") from None


def _look_up(name: Json, custom: Custom) -> Any:
    if not isinstance(name, str) or name not in custom:
        raise ValueError(f"the text needs code of yours. Pass it as custom={{{name!r}: ...}}.")
    return custom[name]


def _maker(fields: dict[str, Json], custom: Custom) -> Callable[..., object]:
    """What makes a copula of these fields, from which its name is removed."""
    if "custom_family" in fields:
        family = _look_up(name := fields.pop("custom_family"), custom)
        if not (isinstance(family, type) and issubclass(family, Copula)):
            raise TypeError(f"custom[{name!r}] must be a subclass of Copula.")
    elif (family := MAKERS.get(str(name := fields.pop("family", None)))) is None:
        raise ValueError(f"there is no family {name!r}.")
    _require_modest(fields, getattr(family, "_axes", {}) if isinstance(family, type) else None)
    return family


def _require_modest(fields: dict[str, Json], own_axes: Mapping[str, int] | None) -> None:
    """Refuse a few characters that would ask for any amount of memory or time."""
    if isinstance(dim := fields.get("dim"), int) and dim > _MAX_DIM:
        raise ValueError(f"dim may be at most {_MAX_DIM:,}.")
    if own_axes is not None:  # a class may check each member of the batch
        shapes = [np.shape(value)[::-1][own_axes.get(name, 0) :] for name, value in fields.items()]
        if math.prod(map(max, itertools.zip_longest(*shapes, fillvalue=1))) > _MAX_BATCH:
            raise ValueError(f"the parameters broadcast to more than {_MAX_BATCH:,} copulas.")


def _read(value: Json, where: str, custom: Custom) -> Any:
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return [_read(part, f"{where}[{k}]", custom) for k, part in enumerate(value)]
    if not isinstance(value, dict):
        return value
    if value.keys() == {"custom"}:
        return _made(where, _look_up, value["custom"], custom)
    make = _made(where, _maker, value, custom)
    fields = {name: _read(field, f"{where}.{name}", custom) for name, field in value.items()}
    return _made(where, _require_copula, _made(where, make, **fields))


def _require_copula(made: object) -> Copula:
    if not isinstance(made, Copula):
        raise ValueError("a copula is needed, with a family and a value for each parameter.")
    _ = made.batch_shape  # which checks that the parameters broadcast
    return made


def _read_margin(fields: Json, custom: Custom) -> Law:
    match fields:
        case {"data": state} if len(fields) == 1:
            return Observed.restored(state)
        case {"custom": name} if len(fields) == 1:
            return _look_up(name, custom)
        case {"scipy": str(name), "parameters": dict(parameters)} if len(fields) == 2:
            if (family := _scipy_family(name)) is None:
                raise ValueError(f"scipy.stats has no distribution {name!r}.")
            values = [np.asarray(value) for value in parameters.values()]
            if not all(value.dtype.kind in "if" for value in values):
                raise ValueError("the parameters must be numbers.")
            law = family(**parameters)
            if np.isnan(law.support()).any():
                raise ValueError(f"the parameters are outside the range of {name}.")
            return law
    raise ValueError('a margin has "data", or "scipy" and "parameters", or "custom".')


def _read_joint(copula: Copula, columns: Json, margins: Json, custom: Custom) -> Joint:
    if not (isinstance(margins, list) and len(margins) == copula.dim):
        raise ValueError(f"In margins: there must be a list of {copula.dim}, one for each column.")
    labelled = isinstance(columns, list) and list(map(type, columns)) == [str] * copula.dim
    if not (labelled or columns is None):
        raise ValueError(f"In columns: there must be a list of {copula.dim} names, or null.")
    laws = [_made(f"margins[{j}]", _read_margin, part, custom) for j, part in enumerate(margins)]
    joint = _made("margins", Joint, copula, laws)
    return Joint._of(copula, joint.margins, columns and tuple(columns))  # names may repeat


@own_settings()
def from_json(
    text: str | bytes, *, custom: Custom | None = None, max_length: int = _MAX_LENGTH
) -> Copula | Joint:
    """The copula or `Joint` that `to_json` wrote. The text can name no code to be run.

    Every value is checked as a constructor checks it, and a `ValueError` says where one is wrong.

    Args:
        text: The JSON itself, such as `Path("model.json").read_text()`.
        custom: The objects for the names that `to_json` was given.
        max_length: Longer text is refused unread.

    Examples:
        >>> text = jc.to_json(jc.rotate(jc.Clayton(2.0), 90))
        >>> print(jc.from_json(text).kendall_tau())
        -0.5
    """
    if not isinstance(text, str | bytes):
        raise TypeError(
            f"text must be JSON, such as Path(name).read_text(); got {type(text).__name__}."
        )
    if len(text) > max_length:
        raise ValueError(
            f"The text has {len(text):,} characters, and max_length is {max_length:,}. "
            "If you trust it, raise max_length."
        )
    custom, document = _checked_custom(custom), _parse(text)
    if document.keys() not in ({"copula"}, {"copula", "columns", "margins"}):
        raise ValueError('The text must have a "copula", and for a Joint "columns" and "margins".')
    copula = _made("copula", _require_copula, _read(document.pop("copula"), "copula", custom))
    return _read_joint(copula, custom=custom, **document) if document else copula
