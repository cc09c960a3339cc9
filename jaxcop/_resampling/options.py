"""The options of everything that resamples: declared, documented and checked here alone."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, NamedTuple, ParamSpec, TypedDict, TypeVar

from jax import Array
from jax.sharding import Mesh

from .._numerics.samplers import Key, as_key
from .._ranks.serial import BlockLength
from .._results.options import choice, spelled_out, whole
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


class Multiplied(Resampled, total=False):
    block_length: BlockLength
    multipliers: str | Sampler


class Tested(Resampled, total=False):
    correction: bool


class Blocked(Tested, total=False):
    block_length: BlockLength


class Linearized(Tested, Multiplied, total=False): ...


class Sketched(Linearized, total=False):
    sketch_size: int | None


class Imputed(Sketched, total=False):
    ties: str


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
    correction: bool = True
    ties: str = "auto"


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
    "correction": "False for the procedure as it was published. A result names any correction.",
    "ties": '`"impute"` draws tied rows inside their cells, from a fitted copula that satisfies '
    'the hypothesis, and `"keep"` flags them. `"auto"` imputes, unless `correction` is False or '
    "`method` names a linear one.",
}


def make_plan(key: Key, **options: Any) -> Plan:
    """Check what does not depend on the data."""
    plan = Plan(as_key(key), **options)
    n_resamples = whole("n_resamples", plan.n_resamples)
    require_memory(n_resamples, f"{n_resamples:,} replicates", "Lower n_resamples.")
    choice("correction", plan.correction, (True, False))
    choice("ties", plan.ties, ("auto", "impute", "keep"))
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

    @functools.wraps(f)
    def reporting(*arguments: P.args, **named: P.kwargs) -> T:
        with watched(f.__name__, named.get("progress", "auto") == "auto"):
            return f(*arguments, **named)

    reporting.__doc__ = inspect.cleandoc(f.__doc__ or "").replace("\nArgs:", "\nArgs:\n    " + _KEY)
    return spelled_out(Plan._field_defaults | {"progress": "auto"}, _MEANINGS)(reporting)
