"""Progress bars, for a loop in Python and for a compiled one."""

import contextlib
import warnings
from collections.abc import Callable, Iterator
from typing import Any

from jax import Array

from .._results.options import extra
from .._runtime.activity import doing


def require_tqdm() -> Any:
    with warnings.catch_warnings():  # without widgets, a notebook gets a text bar, which will do
        warnings.filterwarnings("ignore", "IProgress not found")
        return extra("tqdm.auto", "progress", "progress=True").tqdm


@contextlib.contextmanager
def progress_bar(shown: bool, total: int, unit: str) -> Iterator[Callable[[int], object]]:
    """A function to call with the number done so far. With no bar, a long call's line has it."""
    if not shown:
        with doing(f"{unit} 1 of {total:,}") as rename:
            yield lambda done: rename(f"{unit} {min(done + 1, total):,} of {total:,}")
        return
    with require_tqdm()(total=total, unit=unit, leave=False) as bar:
        yield lambda done: bar.update(min(done, total) - bar.n)


def ticker(total: int, devices: int) -> Callable[[Array], None]:
    """The same for a compiled loop, which may be run many times and opens a bar each time.

    One device reports, for all of them, how far it has come through its own `total`.
    """
    bars: list[Any] = []

    def tick(done: Array) -> None:
        if not bars:
            bars.append(require_tqdm()(total=total * devices, unit="replicate", leave=False))
        bars[0].update(min(int(done), total) * devices - bars[0].n)
        if done >= total:
            bars.pop().close()

    return tick
