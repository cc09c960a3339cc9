"""How a cell is measured, judged and stored."""

import csv
import dataclasses
import importlib
import pkgutil
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np

from . import areas
from .cells import Cell

RESULTS = Path(__file__).parent / "results"
_PART = 250  # samples drawn at a time


class Result(NamedTuple):
    study: str
    kind: str  # "level" or "coverage"
    cell: Cell
    samples: int
    errors: float  # % of true nulls rejected, or of intervals that miss
    flagged: float  # % of calls that were flagged or refused

    @property
    def limits(self):
        if self.cell.rows != "independent":
            return (2, 8) if self.kind == "level" else (3, 8)
        if self.kind == "coverage":
            return 2.5, 7.5
        return (0 if self.cell.n <= 30 or self.cell.columns == "5 values" else 3), 7

    @property
    def verdict(self):
        (low, high), cell = self.limits, self.cell
        if low <= self.errors <= high:
            return "holds"
        ordinary = cell.n >= 100 and cell[2:4] == (2, "continuous") and abs(cell.tau) <= 0.9
        if self.flagged >= 90 and not ordinary:
            return "flagged"
        return "cautious" if self.errors < low else "fails"

    @property
    def doubtful(self):
        """Whether chance could well have put it on the wrong side of a limit."""
        return self.flagged < 90 and any(
            abs(self.errors - edge) < 1.5 * (edge * (100 - edge) / self.samples) ** 0.5
            for edge in self.limits
        )


@dataclasses.dataclass
class Study:
    """`call(seed, x, cell)` is a plain call of the library on one sample of a cell."""

    name: str
    cells: list[Cell]
    call: Callable
    _: dataclasses.KW_ONLY
    draw: Callable = Cell.draw  # (cell, count, part) → samples
    most: int = 4000  # samples for a doubtful cell
    kind = ""

    def read(self, result, cell):
        """The numbers to keep from a result; NaN if it gives no answer."""
        raise NotImplementedError

    def errors(self, kept):
        """The share of errors, from what was kept of each sample. No answer is an error."""
        return np.nan_to_num(kept, nan=1).mean()

    def trial(self, seed, x, cell):
        try:
            result = self.call(seed, x, cell)
        except ValueError:  # a refusal
            return np.nan, True
        return self.read(result, cell), bool(np.asarray(result.status.code))

    def trials(self, first, samples, cell):
        return [self.trial(seed, x, cell) for seed, x in enumerate(samples, first)]

    def measure(self, cell, samples=1000):
        """A call that is flagged and gives no answer counts only as flagged."""
        trials = []
        while True:
            with warnings.catch_warnings(action="ignore"):
                part = self.draw(cell, min(_PART, samples), len(trials))
                trials += self.trials(len(trials), part, cell)
            if len(trials) % samples and len(trials) % 1000:
                continue
            kept = [read for read, flag in trials if not (flag and np.isnan(read).any())]
            shares = (
                self.errors(np.array(kept)) if kept else np.nan,
                np.mean([t[1] for t in trials]),
            )
            percents = (round(100 * float(share), 1) for share in shares)
            result = Result(self.name, self.kind, cell, len(trials), *percents)
            settled = not result.doubtful or len(trials) >= self.most or samples < 1000
            if len(trials) >= samples and settled:
                return result


@dataclasses.dataclass
class Coverage(Study):
    """Of a result's `confidence_interval()`, averaged over the entries whose truth is not NaN."""

    truth: Callable  # cell → the true values, asked for once
    kind = "coverage"

    def __post_init__(self):
        self.truths = {}

    def read(self, result, cell):
        return self.missed(*self.interval(result), cell)

    def missed(self, low, high, cell):
        if cell not in self.truths:
            self.truths[cell] = np.asarray(self.truth(cell), float)
        truth, low, high = np.broadcast_arrays(self.truths[cell], low, high)
        known = ~np.isnan(truth)
        truth, low, high = truth[known], low[known], high[known]
        missed = (truth < low - 1e-6) | (truth > high + 1e-6)
        return np.nan if np.isnan([low, high]).any() else self.combine(missed)

    def interval(self, result):
        return result.confidence_interval()

    def combine(self, missed):
        return missed.mean()


class FitCoverage(Coverage):
    """Of a fit. A simulated interval has the same coverage with 39 replicates as with more."""

    def trial(self, seed, x, cell):
        self.seed = seed
        return super().trial(seed, x, cell)

    def interval(self, fit):
        count = 40 * (3 * len(fit.free) // 40) + 39
        ends = np.array(fit.confidence_interval(key=self.seed, n_resamples=count))
        # An empty interval, at an edge, is an answer, and it misses.
        return np.where(np.isnan(ends) & (fit.status == "at boundary"), np.inf, ends)


class MappedCoverage(Coverage):
    """For a call that does the same under `vmap`, which is faster on small samples."""

    def __post_init__(self):
        super().__post_init__()

        def one(seed, x, cell):
            result = self.call(seed, x, cell)
            return *self.interval(result), result.status.code != 0

        self.mapped = jax.jit(jax.vmap(one, (0, 0, None)), static_argnums=2)

    def trials(self, first, samples, cell):
        if cell.n * cell.d > 1500:
            return super().trials(first, samples, cell)
        shape = Cell(cell.n, 0, cell.d, rows=cell.rows)  # all that the call may depend on
        found = jax.device_get(self.mapped(first + np.arange(len(samples)), samples, shape))
        return [(self.missed(*ends, cell), flag) for *ends, flag in zip(*found, strict=True)]


class Level(Study):
    """Of a result's `pvalue`. With B replicates, make B + 1 a multiple of 20."""

    kind = "level"

    def read(self, result, cell):
        pvalue = float(result.pvalue)
        return np.nan if np.isnan(pvalue) else float(pvalue <= 0.05 + 1e-7)


class PooledLevel(Study):
    """A level from a few replicates of each sample (Giacomini, Politis and White 2013).

    Each statistic is set against the replicates of all the samples. That is valid only if the
    replicates' law hardly moves with the statistic: check a small and a tied cell by `Level`.
    """

    kind = "level"

    def read(self, result, cell):
        return np.append(result.statistic, result.null_distribution)

    def errors(self, kept):
        return np.mean(~(kept[:, 0] <= np.nanquantile(kept[:, 1:], 0.95, method="higher")))


def area_names():
    return [module.name for module in pkgutil.iter_modules(areas.__path__)]


def studies_of(area):
    return importlib.import_module(f"{areas.__name__}.{area}").STUDIES


def measured(study, cell, samples):
    began, result = time.process_time(), study.measure(cell, samples)
    print(
        f"{study.name}: {', '.join(map(str, cell))}: {result.errors}% errors, "
        f"{result.flagged}% flagged, of {result.samples}: {result.verdict} "
        f"({time.process_time() - began:.0f} s)",
        flush=True,
    )
    return result


def run(area, place, given):
    study, results = studies_of(area)[place], []
    stored = {r.cell for r in load(area) if given.missing and r.study == study.name}
    for cell in (cell for cell in study.cells if cell not in stored):
        if set(given.where) <= {f"{name}={value}" for name, value in cell._asdict().items()}:
            results.append(measured(study, cell, given.samples))
    jax.clear_caches()  # thousands of executables would exhaust the process's memory maps
    return area, results


def load(area):
    if not (path := RESULTS / f"{area}.csv").exists():
        return []
    _, *rows = csv.reader(path.read_text(encoding="utf-8").splitlines())
    return [
        Result(study, kind, Cell(int(n), float(tau), int(d), *rest), int(k), float(e), float(f))
        for study, kind, n, tau, d, *rest, k, e, f in rows
    ]


def store(area, results):
    """Replace these results, and drop those of cells that no study has any more."""
    known = {(r.study, r.cell): r for r in (*load(area), *results)}
    wanted = ((study.name, cell) for study in studies_of(area) for cell in study.cells)
    RESULTS.mkdir(exist_ok=True)
    with (RESULTS / f"{area}.csv").open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow([*Result._fields[:2], *Cell._fields, *Result._fields[3:]])
        writer.writerows([*r[:2], *r.cell, *r[3:]] for r in map(known.get, wanted) if r)
