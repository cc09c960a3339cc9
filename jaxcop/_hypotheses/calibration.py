"""The norms of a process, and the ways to find a statistic's law under the hypothesis."""

import functools
import math
from collections.abc import Callable
from operator import or_
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.tree_util import Partial

from .._models.generic import pairs
from .._numerics.arrays import real, tiny
from .._ranks.dominance import plan_levels
from .._ranks.gate import Data
from .._ranks.pairs import pair_signs, rough_tau
from .._ranks.sample import NEGLIGIBLE, Sample
from .._ranks.serial import rows_depend
from .._resampling.draws import permute
from .._resampling.loop import Scheme, replicate
from .._resampling.multipliers import block_length_of, make_multipliers, refuse_multipliers
from .._resampling.operators import MultiplierScheme
from .._resampling.options import Plan
from .._resampling.process import Process
from .._resampling.sketch import Points, sketch
from .._resampling.spectral import SpectralScheme, spectrum
from .._results.options import choice
from .._results.status import Status, flags
from .._runtime.budget import size_class
from .._runtime.programs import program
from .._runtime.trees import is_traced, pytree, static
from .pairwise import PairScheme, combined
from .result import TestResult, conclude

Norm = Callable[[Array], Array]
LINEAR = ("multiplier", "spectral", "sketch")  # the methods that assume untied data

NEEDS = 150.0  # effective rows, below which multipliers miss their level

_LIGHT = 0.07  # the blur of ties that dependent multipliers bear, such as 3% zeros in 1,500 rows
_SKETCH = 4096  # rows; the 95% point then varies by 1.3%, and by 3% from 1,000 replicates
_SKETCHED_FROM = 5  # times the sketch's size, the rows above which "auto" takes it


def sum_square(process: Array) -> Array:
    return jnp.sum(process**2)


def highest(process: Array) -> Array:
    return process.max()


def refuse_ties(data: Data, remedy: str) -> None:
    """For a null law that was found without the data."""
    if data.has_ties:
        raise ValueError(f"The data have ties, which change the null law. Use {remedy}.")


@program(static="joint")
def _survey(sample: Sample, needs: float, blur: float, joint: bool) -> tuple[Status, Array]:
    """Every doubt that a calibration may have of a sample; and its effective rows.

    A statistic's bias is O(1/n), which multipliers lack, while the process shrinks with 1 − |τ|.
    If it is `joint` in three or more columns, it also shrinks as fewer rows lie below each other.
    """
    signs = pair_signs(sample)
    slack = 1 - abs(rough_tau(signs)[pairs(sample.dim)])
    rows = sample.total * jnp.mean(slack**2)
    if joint and sample.dim > 2:
        rows *= jnp.minimum(2 * real(abs(signs.sum(0)) == abs(signs).sum(0)).mean(), 1)
    doubts = flags(
        sample.valid.all(),
        ties=sample.blur > blur,
        few_rows=rows < needs,
        serial_dependence=rows_depend(sample),
    )
    return doubts, rows


class Calibration(NamedTuple):
    """How replicates are made, and what that asks of the data."""

    plan: Plan
    method: str
    multipliers: Any = None
    block_length: Any = None
    needs: float = 0.0  # effective rows
    blur: float = math.inf  # the most that ties may move the ranks, as `Sample.blur`
    joint: bool = True

    @classmethod
    def simulated(cls, plan: Plan, method: str, *tables: Data, blocks: bool) -> "Calibration":
        """For a method that takes no multipliers. `blocks` says that it can take a block length."""
        refuse_multipliers(plan._replace(block_length=None) if blocks else plan, method)
        return cls(plan, method, None, block_length_of(plan.block_length, *tables))

    @classmethod
    def settled(
        cls, plan: Plan, method: str, simulated: str | None, *tables: Data, needs: float = NEEDS,
        norm: Norm = sum_square, blocks: bool = False, joint: bool = True,
    ) -> "Calibration":  # fmt: skip
        """Check the method, and choose one if it is "auto".

        `simulated` names a method that holds with ties, and with fewer effective rows than the
        multipliers' `needs`. `blocks` says that it holds for rows in time as well.
        """
        choice("method", method, ("auto", *LINEAR, *([simulated] if simulated else [])))
        if method == "spectral" and norm is not sum_square:
            raise ValueError("method='spectral' needs a quadratic statistic. Use 'multiplier'.")
        if plan.sketch_size and method not in ("auto", "sketch", simulated):
            raise ValueError(f"sketch_size does not apply to method={method!r}. Use 'sketch'.")
        timed, n = plan.block_length is not None, max(data.known_n for data in tables)
        size = plan.sketch_size or max(_SKETCH, size_class(plan.n_resamples))
        if method in ("auto", "sketch"):
            rows = min(effective_rows(data, joint) for data in tables)
            size = plan.sketch_size or max(size, size_class(math.ceil(NEEDS * n / max(rows, 1))))
        if method == "auto":
            method = "sketch" if n > _SKETCHED_FROM * size and not timed else "multiplier"
            tied = any(data.has_ties for data in tables)
            few = rows < needs and plan.multipliers == "normal"  # to name others is to choose
            if simulated and (blocks or not timed) and (tied or few):
                method = simulated
        if method not in LINEAR:
            return cls.simulated(plan, method, *tables, blocks=blocks)
        if method == "sketch" and timed:
            raise ValueError(
                "A sketch breaks up the rows' order. With block_length, use 'multiplier'."
            )
        if method != "sketch" and tables[0].sample.dim == 2:  # refuse now, not after a long fit
            plan_levels(sum(data.sample.size for data in tables))
        if method == "sketch" and n > size:
            needs = max(needs, NEEDS)  # its statistic is not centred
        if method == "spectral":
            refuse_multipliers(plan, method)
            return cls(plan, method, None, None, needs, NEGLIGIBLE, joint)
        # Two tables differ by how volatile each happened to be, which short blocks would miss.
        multipliers = make_multipliers(plan, *tables, covering=len(tables) > 1)
        plan, blur = plan._replace(sketch_size=size), _LIGHT if timed else NEGLIGIBLE
        return cls(plan, method, multipliers, multipliers.block_length, needs, blur, joint)

    def sketch(self, sample: Sample) -> tuple[Points, Sample]:
        """Where to sum the statistic, and the sample from which to find its law."""
        if self.method != "sketch":
            return Points(sample), sample
        assert self.plan.sketch_size
        points, small = sketch(self.plan.key, sample, self.plan.sketch_size)
        return points if self.joint else Points(sample), small

    @property
    def permutation(self) -> Any:
        """The `draw` under independence."""
        return Partial(permute, block_length=self.block_length)

    def status(self, *samples: Sample) -> Status:
        limits = float(self.needs), float(self.blur)
        found = functools.reduce(or_, (_survey(s, *limits, self.joint)[0] for s in samples))
        return found if self.block_length is None else found._without("serial dependence")

    def linear(
        self, process: Process, norm: Norm
    ) -> tuple[Array, Callable[[Array], Any], dict[str, Any]]:
        """Replicates of a norm of the process; its exact tail or None, by statistic; details."""
        if self.multipliers:
            scheme = (
                PairScheme(process, self.multipliers)
                if norm is combined
                else MultiplierScheme.of(process, self.multipliers, norm)
            )
            return replicate(scheme, self.plan), lambda _: None, {"block_length": self.block_length}
        law = spectrum(process)
        return replicate(SpectralScheme(law), self.plan), law.tail, {}

    def test(
        self, title: str, data: Data, statistic: Array, process: Process, norm: Norm = sum_square,
        status: Status | None = None, shown: Array | None = None,
    ) -> TestResult:  # fmt: skip
        """The whole of a multiplier or spectral test, from its statistic and process.

        The result has the p-value of `statistic`. To report the published form of it instead,
        pass that as `shown`: the replicates are scaled to match.
        """
        null, tail, details = self.linear(process, norm)
        status = status or self.status(data.sample)
        pair = _as_shown(shown, statistic, null)
        return conclude(title, data, self.method, *pair, status, tail(statistic), **details)

    def redraw(
        self, title: str, data: Data, scheme: "Redraw", status: Status | None = None,
        shown: Array | None = None,
    ) -> TestResult:  # fmt: skip
        """The whole of a test that computes its statistic anew on simulated samples."""
        null, status = replicate(scheme, self.plan), status or self.status(data.sample)
        pair = _as_shown(shown, observe(scheme), null)
        return conclude(title, data, self.method, *pair, status, block_length=self.block_length)


_rescaled = program(lambda null, to, tested: to * (null / jnp.maximum(tested, tiny())))


def _as_shown(shown: Array | None, tested: Array, null: Array) -> tuple[Array, Array]:
    return (tested, null) if shown is None else (shown, _rescaled(null, shown, tested))


def effective_rows(data: Data, joint: bool) -> float:
    """Of a traced sample, the most that there can be."""
    if not is_traced(data.sample):
        rows = _survey(data.sample, 0.0, 0.0, joint)[1]
        if not is_traced(rows):
            return float(jax.device_get(rows))
    return data.known_n


@pytree
class Redraw(Scheme):
    """A statistic of a sample, and a way to draw samples like it under the hypothesis."""

    sample: Sample
    draw: Any  # a pytree function of (key, sample)
    statistic: Any  # a pytree function of a sample
    elements: int = static(default=0)  # that the statistic needs, if many more than the sample has

    def one(self, key: Array) -> Array:
        return self.statistic(self.draw(key, self.sample))

    @property
    def size(self) -> int:
        return max(self.sample.ordinal.size * self.sample.dim, self.elements)


@program
def observe(scheme: Redraw) -> Array:
    return scheme.statistic(scheme.sample)
