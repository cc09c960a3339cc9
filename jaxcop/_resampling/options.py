"""The options of everything that resamples: declared, documented and checked here alone."""

import functools
import inspect
import textwrap
import typing
from collections.abc import Callable
from typing import Any, NamedTuple, ParamSpec, TypedDict, TypeVar

from jax import Array
from jax.sharding import Mesh

from .._numerics.samplers import Key, as_key
from .._ranks.serial import BlockLength
from .._results.options import choice, whole
from .._runtime.activity import watched
from .._runtime.budget import require_memory
from .progress import require_tqdm

P = ParamSpec("P")
T = TypeVar("T")
Sampler = Callable[[Array, tuple[int, ...]], Array]  # of a key and a shape


class Resampled(TypedDict, total=False):
    n_resamples: int
    batch: int | None
    mesh: Mesh | None
    progress: bool | str
    nan_policy: str


class Blocked(Resampled, total=False):
    block_length: BlockLength


class Multiplied(Blocked, total=False):
    multipliers: str | Sampler


class Sketched(Multiplied, total=False):
    sketch_size: int | None


class Plan(NamedTuple):
    """The key and the options, with their defaults."""

    key: Array
    n_resamples: int = 1000
    batch: int | None = None
    mesh: Mesh | None = None
    progress: bool = False  # whether there is a bar
    nan_policy: str = "raise"
    multipliers: str | Sampler = "normal"
    block_length: BlockLength = None
    sketch_size: int | None = None


_KEY = "key: A JAX key, or an integer seed."
_MEANINGS = {
    "n_resamples": "The number of replicates, B. Replicate b depends on the key and b alone.",
    "batch": "Replicates at a time on each device. By default, chosen to bound memory.",
    "mesh": "A `jax.sharding.Mesh` whose devices share the replicates.",
    "progress": 'True for a progress bar, and False for silence. With `"auto"`, a long call in a '
    "terminal or a notebook says what it is doing.",
    "nan_policy": '`"raise"`, or `"omit"` to leave out the rows that lack a value.',
    "multipliers": '`"normal"`, `"two_point"`, `"exponential"`, or a function of `(key, shape)`, '
    "whose draws are standardised.",
    "block_length": "For a time series, the lag at which rows are taken to be independent, or "
    '`"auto"` (Bücher and Kojadinovic 2016).',
    "sketch_size": 'The rows from which `method="sketch"` finds the null law. The default is '
    "4,096, or `n_resamples` if that is more.",
}


def make_plan(key: Key, **options: Any) -> Plan:
    """Check what does not depend on the data."""
    plan = Plan(as_key(key), **options)
    n_resamples = whole("n_resamples", plan.n_resamples)
    require_memory(n_resamples, f"{n_resamples:,} replicates", "Lower n_resamples.")
    if not isinstance(plan.mesh, Mesh | None):
        raise TypeError(f"mesh must be a jax.sharding.Mesh; got {type(plan.mesh).__name__}.")
    if isinstance(plan.progress, str):
        choice("progress", plan.progress, ("auto", True, False))
    if bar := not isinstance(plan.progress, str) and bool(plan.progress):
        require_tqdm()
    batch, size = plan.batch, plan.sketch_size
    return plan._replace(
        n_resamples=n_resamples,
        batch=None if batch is None else whole("batch", batch),
        progress=bar,
        sketch_size=None if size is None else whole("sketch_size", size, 100),
    )


def resamples(f: Callable[P, T]) -> Callable[P, T]:
    """Spell out the `**options` of a public function, in its signature and its docstring."""
    *own, options = (signature := inspect.signature(f)).parameters.values()
    kinds = typing.get_args(options.annotation)[0].__annotations__
    defaults = Plan._field_defaults | {"progress": "auto"}
    shared = [
        inspect.Parameter(name, options.KEYWORD_ONLY, default=defaults[name], annotation=kind)
        for name, kind in kinds.items()
    ]
    signature = signature.replace(parameters=[*own, *shared])

    @functools.wraps(f)
    def checked(*arguments: P.args, **named: P.kwargs) -> T:
        if unknown := named.keys() - signature.parameters.keys():
            raise TypeError(f"{f.__name__}() got an unexpected keyword argument {unknown.pop()!r}")
        with watched(f.__name__, named.get("progress", "auto") == "auto"):
            return f(*arguments, **named)

    fill = textwrap.TextWrapper(92, initial_indent=" " * 4, subsequent_indent=" " * 8).fill
    entries = "\n".join(fill(f"{name}: {_MEANINGS[name]}") for name in kinds)
    text = inspect.cleandoc(f.__doc__ or "").replace("\nArgs:", "\nArgs:\n    " + _KEY)
    checked.__doc__ = text.replace("\nExamples:", f"\nOther Parameters:\n{entries}\n\nExamples:")
    checked.__signature__ = signature  # type: ignore[attr-defined]
    return checked
