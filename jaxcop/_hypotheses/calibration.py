"""The norms of a process, and the ways to find a statistic's law under the hypothesis."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from .._numerics.arrays import pytree, static
from .._numerics.budget import size_class
from .._numerics.programs import program
from .._ranks.dominance import plan_levels
from .._ranks.gate import Data
from .._ranks.sample import Sample
from .._resampling.loop import Scheme, replicate
from .._resampling.multipliers import make_multipliers, refuse_multipliers
from .._resampling.operators import MultiplierScheme
from .._resampling.options import Plan
from .._resampling.process import Process
from .._resampling.sketch import Points, sketch
from .._resampling.spectral import SpectralScheme, spectrum
from .._results.options import choice
from .._results.status import Status, flags
from .result import TestResult, conclude

Norm = Callable[[Array], Array]
LINEAR = ("multiplier", "spectral", "sketch")  # the methods that assume untied data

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


class Calibration(NamedTuple):
    plan: Plan
    method: str
    multipliers: Any = None

    @classmethod
    def settled(
        cls,
        plan: Plan,
        method: str,
        with_ties: str | None,
        *tables: Data,
        untied: str = "multiplier",
        norm: Norm = sum_square,
    ) -> "Calibration":
        """Check the method, and choose one if it is "auto". `with_ties` is valid with ties."""
        choice("method", method, ("auto", *LINEAR, *([with_ties] if with_ties else [])))
        if method == "spectral" and norm is not sum_square:
            raise ValueError("method='spectral' needs a quadratic statistic. Use 'multiplier'.")
        if method == "auto" and any(data.has_ties for data in tables):
            if not with_ties or plan.block_length is not None:
                case = "with block_length" if with_ties else "of this test"
                raise ValueError(
                    f"The data have ties, and no calibration {case} "
                    "is valid with them. If they come from slight rounding, break them with "
                    "ranks(x, ties='random', key=...); or ignore them with method='multiplier'."
                )
            method = with_ties
        size = plan.sketch_size or max(_SKETCH, size_class(plan.n_resamples))
        if method == "auto":
            large = max(data.known_n for data in tables) > _SKETCHED_FROM * size
            sketched = untied == "multiplier" and large and plan.block_length is None
            method = "sketch" if sketched else untied
        elif plan.sketch_size and method not in ("sketch", with_ties):
            raise ValueError(f"sketch_size does not apply to method={method!r}. Use 'sketch'.")
        if method == "sketch" and plan.block_length is not None:
            raise ValueError(
                "A sketch breaks up the rows' order. With block_length, use 'multiplier'."
            )
        if method in ("multiplier", "spectral") and tables[0].sample.dim == 2:
            plan_levels(
                sum(data.sample.size for data in tables)
            )  # refuse now, not after a long fit
        if method in ("multiplier", "sketch"):
            return cls(plan._replace(sketch_size=size), method, make_multipliers(plan, *tables))
        refuse_multipliers(plan, method)
        return cls(plan, method)

    def sketch(self, sample: Sample) -> tuple[Points, Sample]:
        """Where to sum the statistic, and the sample from which to find its law."""
        if self.method != "sketch":
            return Points(sample), sample
        assert self.plan.sketch_size
        return sketch(self.plan.key, sample, self.plan.sketch_size)

    def status(self, *samples: Sample) -> Status:
        return _status(samples, self.method in LINEAR or self.method == "asymptotic")

    def linear(
        self, process: Process, norm: Norm
    ) -> tuple[Array, Callable[[Array], Any], dict[str, Any]]:
        """Replicates of a norm of the process; its exact tail or None, by statistic; details."""
        if self.multipliers:
            null = replicate(MultiplierScheme.of(process, self.multipliers, norm), self.plan)
            return null, lambda _: None, {"block_length": self.multipliers.block_length}
        law = spectrum(process)
        return replicate(SpectralScheme(law), self.plan), law.tail, {}

    def test(
        self, title: str, data: Data, statistic: Array, process: Process, norm: Norm = sum_square,
        status: Status | None = None,
    ) -> TestResult:  # fmt: skip
        """The whole of a multiplier or spectral test, from its statistic and process."""
        null, tail, details = self.linear(process, norm)
        status = status or self.status(data.sample)
        return conclude(
            title, data, self.method, statistic, null, status, tail(statistic), **details
        )

    def redraw(
        self, title: str, data: Data, scheme: "Redraw", status: Status | None = None
    ) -> TestResult:
        """The whole of a test that computes its statistic anew on simulated samples."""
        null, status = replicate(scheme, self.plan), status or self.status(data.sample)
        return conclude(title, data, self.method, observe(scheme), null, status)


_status = program(
    lambda samples, untied: flags(
        jnp.array([s.valid.all() for s in samples]).all(),
        ties=untied & jnp.array([s.tied for s in samples]).any(),
    )
)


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
