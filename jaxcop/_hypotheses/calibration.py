"""The ways to find a statistic's law under the hypothesis, and the choice among them."""

import functools
import math
from collections.abc import Sequence
from operator import or_
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from .._copulas.guides import Guides
from .._models.generic import pairs
from .._numerics.arrays import real
from .._ranks.dominance import plan_levels
from .._ranks.gate import Data
from .._ranks.pairs import pair_signs, rough_tau
from .._ranks.sample import Sample
from .._ranks.serial import rows_depend
from .._ranks.ties import NEGLIGIBLE, Ties
from .._resampling.multipliers import Multipliers, block_length_of, multipliers_for
from .._resampling.options import Plan
from .._resampling.sketch import Points, sketch
from .._results.options import choice
from .._results.status import Status, flags
from .._runtime.budget import size_class
from .._runtime.programs import program
from .._runtime.trees import is_traced
from .imputation import imputed, rests_on_guide

LINEAR = ("multiplier", "spectral", "sketch")  # the methods that linearise, and assume no ties

ROWS = 150.0  # effective rows, below which multipliers miss their level
IMPUTED_ROWS = 100.0  # the same for the extreme-value, Archimedean and equality tests
_TIES_IN_TIME = 0.07  # what dependent multipliers bear, such as 3% zeros in 1,500 rows
_SKETCH = 4096  # rows; the 95% point then varies by 1.3%, and by 3% from 1,000 replicates
_SKETCHED_FROM = 5  # times the sketch's size, the rows above which "auto" takes it


class Methods(NamedTuple):
    """The calibrations that a test offers, and what they ask of the data."""

    simulation: str  # the name of one that holds with few rows
    others: tuple[str, ...] = LINEAR
    rows: float = ROWS  # the effective rows that the linear ones need
    simulated_up_to: int = 0  # rows, up to which the simulation is about as fast
    quadratic: bool = True  # whether the statistic is one sum of squares
    joint: bool = True  # whether it reads all the columns at once
    tied: bool = True  # whether the simulation holds with ties
    blocks: bool = False  # whether it takes a block length
    covering: bool = False  # whether blocks must span the clusters of extreme rows
    serial: bool = True  # whether rows that depend on each other are flagged
    ties_in_time: float = _TIES_IN_TIME
    tabulated: bool = False  # whether the null law was found without the data
    guides: Guides | None = None  # from which tied values are imputed


class Calibration(NamedTuple):
    """A method with every choice made, and the samples to apply it to."""

    methods: Methods
    plan: Plan
    method: str
    data: Data  # the first table, as it was given
    samples: tuple[Sample, ...]  # with their ties broken, if there are guides
    status: Status
    multipliers: Multipliers | None
    block_length: Array | None

    @property
    def linear(self) -> bool:
        return self.method in LINEAR

    def sketch(self, sample: Sample) -> tuple[Points, Sample]:
        """Where to sum the statistic, and the sample from which to find its law."""
        if self.method != "sketch":
            return Points(sample), sample
        assert self.plan.sketch_size
        points, small = sketch(self.plan.key, sample, self.plan.sketch_size)
        return points if self.methods.joint else Points(sample), small


def _effective_rows(sample: Sample, joint: bool) -> Array:
    """A statistic's bias is O(1/n), which multipliers lack, while the process shrinks with 1 − |τ|.

    If it is `joint` in three or more columns, it also shrinks as fewer rows lie below each other.
    """
    signs = pair_signs(sample)
    rows = sample.total * jnp.mean((1 - abs(rough_tau(signs)[pairs(sample.dim)])) ** 2)
    if joint and sample.dim > 2:
        rows *= jnp.minimum(2 * real(abs(signs.sum(0)) == abs(signs).sum(0)).mean(), 1)
    return rows


@program(static=("joint", "serial"))
def _diagnose(
    sample: Sample, least_rows: float, most_ties: float, joint: bool, serial: bool
) -> tuple[Status, Array]:
    """The flags of a sample under these limits, and its effective rows."""
    rows = _effective_rows(sample, joint) if sample.dim > 1 else sample.total
    raised = {"ties": Ties(sample).displacement > most_ties, "few_rows": rows < least_rows}
    raised["serial_dependence"] = serial and rows_depend(sample)
    return flags(sample.valid.all(), **raised), rows


def _fewest_rows(methods: Methods, tables: Sequence[Data]) -> float:
    """The least effective rows of any table. Of a traced one, the most that there can be."""

    def rows(data: Data) -> float:
        if not is_traced(data.sample):
            found = _diagnose(data.sample, 0.0, 0.0, methods.joint, methods.serial)[1]
            if not is_traced(found):
                return float(jax.device_get(found))
        return data.known_n

    return min(map(rows, tables))


def _chosen(methods: Methods, plan: Plan, method: str, tables: Sequence[Data]) -> tuple[str, int]:
    """The cheapest method that is valid, if it is "auto"; and the size of a sketch."""
    timed, n = plan.block_length is not None, max(data.known_n for data in tables)
    size = plan.sketch_size or max(_SKETCH, size_class(plan.n_resamples))
    if method not in ("auto", "sketch"):
        return method, size
    if "multiplier" not in methods.others:
        return methods.simulation, size
    rows = _fewest_rows(methods, tables)
    size = plan.sketch_size or max(size, size_class(math.ceil(ROWS * n / max(rows, 1))))
    if method == "sketch":
        return method, size
    few = rows < methods.rows or n <= methods.simulated_up_to
    few &= plan.multipliers == "normal"  # to name others is to choose
    tied = methods.tied and any(data.has_ties for data in tables)
    if (few or tied) and (methods.blocks or not timed):
        return methods.simulation, size
    large = "sketch" in methods.others and n > _SKETCHED_FROM * size and not timed
    return "sketch" if large else "multiplier", size


def _check(methods: Methods, plan: Plan, method: str, tables: Sequence[Data]) -> None:
    """Refuse what the method cannot serve, and options that it would ignore."""
    timed = plan.block_length is not None
    if method == "spectral" and not methods.quadratic:
        raise ValueError("method='spectral' needs a quadratic statistic. Use 'multiplier'.")
    if method == "sketch" and timed:
        raise ValueError("A sketch breaks up the rows' order. With block_length, use 'multiplier'.")
    if method == "asymptotic" or methods.tabulated:
        remedy = f"Use method={methods.simulation!r}"
        remedy += ", without null_distribution" * methods.tabulated
        if tables[0].has_ties:
            raise ValueError(f"The data have ties, which change the null law. {remedy}.")
        if timed:
            raise ValueError(f"block_length changes the null law. {remedy}.")
    if method in LINEAR[:2] and "sketch" in methods.others and tables[0].sample.dim == 2:
        plan_levels(sum(data.sample.size for data in tables))  # now, not after a long fit


def _status(methods: Methods, samples: Sequence[Sample], rows: float, ties: float) -> Status:
    limits = float(rows), float(ties), methods.joint, methods.serial
    return functools.reduce(or_, (_diagnose(sample, *limits)[0] for sample in samples))


def resolve(methods: Methods, plan: Plan, method: str, *given: Data) -> Calibration:
    """Check a test's options against its tables, and make every choice that was left to "auto".

    Under tracing only shapes are known, so the choice may be worse. The status then says so.
    """
    choice("method", method, ("auto", *methods.others, methods.simulation))
    if plan.sketch_size and method not in ("auto", "sketch", methods.simulation):
        raise ValueError(f"sketch_size does not apply to method={method!r}. Use 'sketch'.")
    samples = ranks = tuple(data.sample for data in given)
    # A linear method, if named, keeps ties. The simulation, if named, also breaks unseen ones.
    guides = methods.guides if method in ("auto", methods.simulation) else None
    unseen = method != "auto" and is_traced([sample.runs for sample in ranks])
    if guides := (guides if guides and (unseen or any(d.has_ties for d in given)) else None):
        samples = imputed(plan.key, guides, *ranks)
    tables = [data._replace(sample=sample) for data, sample in zip(given, samples, strict=True)]
    method, size = _chosen(methods, plan, method, tables)
    _check(methods, plan, method, tables)
    blocks = methods.blocks and method == methods.simulation
    length = block_length_of(plan.block_length, *tables, covering=methods.covering)
    multipliers = multipliers_for(method, plan.multipliers, None if blocks else length)

    exact = methods.tied and method == methods.simulation and not methods.tabulated
    rows, ties = 0.0, math.inf if exact else NEGLIGIBLE
    if method in LINEAR:
        rows, ties = methods.rows, ties if length is None else methods.ties_in_time
    if method == "sketch" and max(data.known_n for data in tables) > size:
        rows = max(rows, ROWS)  # its statistic has no bias correction
    status = _status(methods, samples, rows, ties)
    if guides:  # only the ranks as they were given show rows that are merely sorted by a column
        status = status._without("serial dependence") | _status(methods, ranks, 0, math.inf)
        status |= rests_on_guide(ranks, guides)
    status = status if length is None else status._without("serial dependence")
    plan = plan._replace(sketch_size=size)
    return Calibration(methods, plan, method, given[0], samples, status, multipliers, length)
