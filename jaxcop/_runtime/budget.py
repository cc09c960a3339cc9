"""Every size that depends on the platform, and the refusal of what cannot fit."""

import contextlib
import functools
import math
import os
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import jax
from jax import lax

from .loops import when

T = TypeVar("T")

_OWN_GROUPS, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


class Tuning(NamedTuple):
    tile: int  # elements in one tile of an all-pairs computation
    batch: int  # elements in one batch of replicates
    block: int  # side of the masks in a weighted dominance sum
    dense: int  # entries per item up to which one dense product beats the blocks
    threads: int  # the most that share a loop of replicates


# A CPU wants working sets that stay in its cache; an accelerator wants few large steps.
CPU = Tuning(tile=2**21, batch=2**18, block=64, dense=1024, threads=32)
ACCELERATOR = Tuning(tile=2**25, batch=2**25, block=128, dense=4096, threads=1)

# The platform for which a function is being traced. "any" takes the sizes of a CPU. JAX keeps the
# traces for different values apart.
target = jax.make_user_context(None)
device_in_use: ContextVar[Any] = ContextVar("device", default=None)


def default_device() -> Any:
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    return jax.local_devices(backend=chosen)[0] if isinstance(chosen, str | None) else chosen


def double() -> bool:
    """Whether 64-bit mode is on."""
    return jax.config.jax_enable_x64  # type: ignore[attr-defined]


def tuning() -> Tuning:
    return CPU if (target.value or default_device().platform) in ("cpu", "any") else ACCELERATOR


def by_platform(cpu: Callable[[], T], others: Callable[[], T]) -> T:
    """One of two ways to the same value, chosen now if the platform is known, else in lowering."""
    if target.value in (None, "any"):
        return lax.platform_dependent(cpu=cpu, default=others)
    return cpu() if target.value == "cpu" else others()


def _group_limits(*names: str) -> Iterator[list[float]]:
    """The numbers in Linux's control-group files of these names, which bind a container."""
    try:
        lines = _OWN_GROUPS.read_text().splitlines()
    except OSError:
        return
    for _, controllers, group in (line.split(":", 2) for line in lines):
        for level in (Path(group), *Path(group).parents):  # a limit higher up binds too
            folder = _GROUPS / controllers / str(level).lstrip("/")
            with contextlib.suppress(OSError, ValueError):  # "max" means that there is none
                yield [float(v) for name in names for v in (folder / name).read_text().split()]


@functools.cache
def _core_quota() -> float:
    quotas = *_group_limits("cpu.max"), *_group_limits("cpu.cfs_quota_us", "cpu.cfs_period_us")
    return min((quota / period for quota, period in quotas if quota > 0), default=math.inf)


def cores() -> int:
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min(usable or 1, _core_quota()))


def threads() -> int:
    return min(cores(), tuning().threads)


def size_class(n: int) -> int:
    """The length to which n rows are padded: one of three in each doubling, at most 1.28·n."""
    unit = 1 << max((n - 1).bit_length() - 1, 4)
    return next(size for size in (unit * 5 // 4, unit * 25 // 16, 2 * unit) if size >= max(n, 32))


def coarse_class(n: int) -> int:
    """A size class for work of O(n) that is small beside what follows it, and slow to compile."""
    return 1 << (n - 1).bit_length() if 256 < n <= 2048 else size_class(n)


def fence(f: Callable[[], T]) -> T:
    """`f()`, computed once and stored before anything reads it.

    XLA on a CPU would fuse the work into every gather or sort that follows, where it is
    repeated and not vectorised. It fuses across `optimization_barrier`, but not a branch.
    """
    if target.value not in (None, "any", "cpu"):
        return f()
    return when(by_platform(lambda: lax.optimization_barrier(True), lambda: True), f)


def rows_per_tile(width: int) -> int:
    """How many rows of `width` elements one tile holds."""
    return max(tuning().tile // max(width, 1), 1)


def _capacity() -> float:
    """Bytes of memory on the device in use, or infinity if it does not say."""
    if limit := ((device_in_use.get() or default_device()).memory_stats() or {}).get("bytes_limit"):
        return limit
    limits = [v for (v,) in (*_group_limits("memory.max"), *_group_limits("memory.limit_in_bytes"))]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    return min(limits, default=math.inf)


def require_memory(elements: float, what: str, remedy: str) -> None:
    """Refuse, before any work, an array of floats that would take over half the memory."""
    needed = elements * (8 if double() else 4)
    if needed > 2**28 and needed > (capacity := _capacity()) / 2:
        raise ValueError(
            f"{what} would take {needed / 1e9:,.1f} GB, over half of the device's "
            f"{capacity / 1e9:,.1f} GB of memory. {remedy}"
        )
