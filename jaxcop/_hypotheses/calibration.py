"""The norms of a process, and the ways to find a statistic's law under the hypothesis."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from .._numerics.arrays import pytree, static
from .._ranks.dominance import plan_levels
from .._ranks.gate import Data
from .._ranks.sample import Sample
from .._resampling.loop import Plan, Scheme, replicate
from .._resampling.multipliers import make_multipliers, refuse_multipliers
from .._resampling.process import MultiplierScheme, Process
from .._resampling.spectral import SpectralScheme, spectrum
from .._results.options import choice
from .._results.status import Status, flags
from .result import TestResult, conclude

Norm = Callable[[Array], Array]
LINEAR = ("multiplier", "spectral")  # the methods that assume untied data


def mean_square(process: Array) -> Array:
    return jnp.mean(process**2)


def highest(process: Array) -> Array:
    return process.max()


def refuse_ties(data: Data, remedy: str) -> None:
    """For a null law that was found without the data."""
    if data.has_ties:
        raise ValueError(f"The data have ties, which change the null law. Use {remedy}.")


class Calibration(NamedTuple):
    plan: Plan
    method: str
    multipliers: Any = "normal"  # the user's option, and `Multipliers` once settled
    block_length: Any = None

    def settled(
        self,
        with_ties: str | None,
        *tables: Data,
        untied: str = "multiplier",
        norm: Norm = mean_square,
    ) -> "Calibration":
        """Check the method, and choose one if it is "auto". `with_ties` is valid with ties."""
        choice("method", self.method, ("auto", *LINEAR, *([with_ties] if with_ties else [])))
        method = self.method
        if method == "spectral" and norm is not mean_square:
            raise ValueError("method='spectral' needs a quadratic statistic. Use 'multiplier'.")
        if method == "auto" and any(data.has_ties for data in tables):
            if not with_ties or self.block_length is not None:
                case = "with block_length" if with_ties else "of this test"
                raise ValueError(
                    f"The data have ties, and no calibration {case} "
                    "is valid with them. If they come from slight rounding, break them with "
                    "ranks(x, ties='random', key=...); or ignore them with method='multiplier'."
                )
            method = with_ties
        method = untied if method == "auto" else method
        if method in LINEAR and tables[0].sample.dim == 2:  # refuse now, not after a long fit
            plan_levels(sum(data.sample.n for data in tables))
        if method != "multiplier":
            refuse_multipliers(self.multipliers, self.block_length, method)
            return self._replace(method=method)
        samples = (data.sample for data in tables)
        return self._replace(
            method=method,
            multipliers=make_multipliers(self.multipliers, self.block_length, *samples),
        )

    def status(self, *samples: Sample) -> Status:
        return _status(samples, self.method in LINEAR or self.method == "asymptotic")

    def linear(
        self, process: Process, norm: Norm
    ) -> tuple[Array, Callable[[Array], Any], dict[str, Any]]:
        """Replicates of a norm of the process; its exact tail or None, by statistic; details."""
        if self.method == "multiplier":
            null = replicate(MultiplierScheme.of(process, self.multipliers, norm), self.plan)
            return null, lambda _: None, {"block_length": self.multipliers.block_length}
        law = spectrum(process)
        return replicate(SpectralScheme(law), self.plan), law.tail, {}

    def test(
        self, title: str, data: Data, statistic: Array, process: Process, norm: Norm = mean_square,
        status: Status | None = None,
    ) -> TestResult:  # fmt: skip
        """The whole of a multiplier or spectral test, from its statistic and process."""
        null, tail, details = self.linear(process, norm)
        status = status or self.status(*process.samples)
        return conclude(
            title, data, self.method, statistic, null, status, tail(statistic), **details
        )

    def redraw(
        self, title: str, data: Data, scheme: "Redraw", status: Status | None = None
    ) -> TestResult:
        """The whole of a test that computes its statistic anew on simulated samples."""
        null, status = replicate(scheme, self.plan), status or self.status(data.sample)
        return conclude(title, data, self.method, observe(scheme), null, status)


_status = jax.jit(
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


@jax.jit
def observe(scheme: Redraw) -> Array:
    return scheme.statistic(scheme.sample)
