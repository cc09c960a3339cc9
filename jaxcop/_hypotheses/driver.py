"""The one driver of tests: a hypothesis gives a statistic, and a calibration gives its null law."""

from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.tree_util import Partial

from .._numerics.arrays import tiny
from .._numerics.chisquare import ChiSquareSum
from .._ranks.sample import Sample
from .._resampling.draws import permute
from .._resampling.loop import Scheme, replicate
from .._resampling.operators import MultiplierScheme
from .._resampling.process import Process
from .._resampling.sketch import Points
from .._resampling.spectral import draws, spectrum
from .._results.status import Status, flags
from .._results.table import about
from .._runtime.programs import program, seldom_run
from .._runtime.trees import pytree, static
from .calibration import Calibration
from .pairwise import PairScheme, combined, worst_pairs
from .result import Keywords, TestResult, pvalue

Norm = Callable[[Array], Array]


def sum_square(process: Array) -> Array:
    return jnp.sum(process**2)


class Evidence(NamedTuple):
    """What a hypothesis finds in the data."""

    statistic: Array
    law: Any  # the replicates, or the `Process` or `Scheme` that gives them
    corrected: Array | None = None  # what is tested in place of the statistic
    tail: Array | None = None  # the p-value, if a limit law gives it
    limit: ChiSquareSum | None = None  # or that law itself
    status: Status | None = None  # beyond the calibration's
    parts: Array | None = None  # of a pairwise statistic, that of each pair
    details: Mapping[str, Array] = {}
    fields: Mapping[str, Any] = {}  # of the result


class Hypothesis:
    """A pytree with a `statistic`, and a `process` for multipliers or a `simulation`, or both.

    A test of two tables gets two arguments wherever one is shown. The driver does the compiling.
    """

    result: ClassVar[type[TestResult]] = TestResult
    # How the linear methods and the simulation depart from the paper, unless correction=False.
    corrections: ClassVar[tuple[str, str]] = "", ""

    @property
    def norm(self) -> Norm:
        """Takes the process to the statistic."""
        return sum_square

    def statistic(self, *points: Any) -> Any:
        """Of a sample, summed over its `Points`."""
        raise NotImplementedError

    def process(self, *samples: Any) -> Process:
        """The first-order form, under the hypothesis, of what the statistic is a norm of."""
        raise NotImplementedError

    def simulation(self, calibration: Calibration) -> Scheme:
        """Replicates of the statistic. By default the columns are permuted, as if independent."""
        draw = Partial(permute, block_length=calibration.block_length)
        return Redraw(calibration.samples[0], draw, self, self.elements(calibration.samples[0]))

    def elements(self, sample: Sample) -> int:
        """The largest array that the statistic needs, if that is much larger than the sample."""
        return 0

    def evidence(self, calibration: Calibration) -> Evidence:
        points, small = zip(*map(calibration.sketch, calibration.samples), strict=True)
        law = _linearize(self, *small) if calibration.linear else self.simulation(calibration)
        return Evidence(observe(self, *points), law)

    def correction(self, calibration: Calibration) -> str:
        return self.corrections[not calibration.linear]

    def scored(self, found: Evidence, calibration: Calibration) -> Evidence:
        """The last word, once `found.law` is the replicates: some statistics depend on them."""
        return found


@program
def observe(hypothesis: Hypothesis, *points: Points) -> Any:
    return hypothesis.statistic(*points)


@program
def _linearize(hypothesis: Hypothesis, *samples: Sample) -> Process:
    return hypothesis.process(*samples)


@pytree
class Redraw(Scheme):
    """A hypothesis's statistic, of samples that are drawn like the given one."""

    sample: Sample
    draw: Callable[[Array, Sample], Sample]  # a pytree, such as a `Partial`
    hypothesis: Hypothesis
    elements: int = static(default=0)

    def one(self, key: Array) -> Any:
        return self.hypothesis.statistic(Points(self.draw(key, self.sample)))

    @property
    def size(self) -> int:
        return max(self.sample.ordinal.size * self.sample.dim, self.elements)


@seldom_run(False)  # one program serves every family of a comparison
def _of_process(found: Evidence, norm: Norm, calibration: Calibration) -> Evidence:
    process, plan, multipliers = found.law, calibration.plan, calibration.multipliers
    if multipliers is None:
        limit = spectrum(process)
        return found._replace(law=draws(limit, plan.key, plan.n_resamples), limit=limit)
    if norm is combined:
        return found._replace(law=replicate(PairScheme(process, multipliers), plan))
    return found._replace(law=replicate(MultiplierScheme.of(process, multipliers, norm), plan))


def _calibrated(found: Evidence, norm: Norm, calibration: Calibration) -> Evidence:
    """With replicates as its law."""
    if isinstance(found.law, Process):
        return _of_process(found, norm, calibration)
    if isinstance(found.law, Scheme):
        return found._replace(law=replicate(found.law, calibration.plan))
    return found


@program
def _conclude(found: Evidence, status: Status) -> TestResult:
    statistic, null, status = found.statistic, found.law, status | (found.status or flags())
    if found.corrected is not None:  # so that the replicates can be set beside the statistic
        null = statistic * (null / jnp.maximum(found.corrected, tiny()))
    invalid = status.has("invalid input")
    broken = invalid | ~jnp.isfinite(statistic)
    p = pvalue(statistic, null) if found.tail is None else found.tail
    if found.limit:
        p = found.limit.tail(statistic if found.corrected is None else found.corrected)
        broken |= jnp.isnan(p)  # as for a process that is 0 everywhere
    p, failed = jnp.where(broken, jnp.nan, p), jnp.where(broken, 0, jnp.isnan(null).sum())
    status |= flags(failed_replicates=failed > 0, no_statistic=broken & status.ok)
    statistic, null = jnp.where(invalid, jnp.nan, statistic), jnp.where(broken, jnp.nan, null)
    return TestResult(statistic, p, null, failed, status, {})


def run(title: str, hypothesis: Hypothesis, calibration: Calibration, **options: Any) -> Any:
    """Test a hypothesis, and give its kind of `result`. `options` are the test's own, resolved."""
    found = _calibrated(hypothesis.evidence(calibration), hypothesis.norm, calibration)
    found, data = hypothesis.scored(found, calibration), calibration.data
    details, fields = dict(found.details), dict(found.fields)
    if calibration.block_length is not None:
        details["block_length"] = calibration.block_length
    if found.corrected is not None:
        details["tested_statistic"] = found.corrected
    if found.parts is not None:
        details |= worst_pairs(found.parts, data.sample.dim)
        fields["columns"] = data.names
    result = _conclude(found._replace(parts=None, details={}, fields={}), calibration.status)
    fields |= {"name": about(title, data.names, data.n), "method": calibration.method, "n": data.n}
    corrections = ["ties imputed"] * calibration.imputed
    corrections += [hypothesis.correction(calibration)] * calibration.plan.correction
    fields["correction"] = "; ".join(filter(None, corrections))
    options = calibration.options | {"block_length": calibration.block_length} | options
    fields["_keywords"] = Keywords.of(options)
    return hypothesis.result(**vars(result) | fields | {"details": details})
