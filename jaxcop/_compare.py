"""The main job: fit and test several families on one table."""

import contextlib
import dataclasses
from collections.abc import Iterator, Sequence
from operator import attrgetter
from typing import Any, Unpack

import jax
import numpy as np

from ._copulas import candidates
from ._estimation.fit import choose, pose
from ._estimation.problem import Estimator
from ._estimation.result import Fit
from ._hypotheses.calibration import Calibration
from ._hypotheses.discrepancy import Discrepancy, Statistic
from ._hypotheses.gof import Membership, calibrate
from ._hypotheses.result import TestResult, corrected_note
from ._measures.concordance import kendall
from ._models.family import Family, family_name, is_family, require_family
from ._numerics.samplers import Key
from ._ranks.columns import TableLike
from ._ranks.gate import Data, admit
from ._resampling.options import Plan, Sketched, make_plan, resamples
from ._resampling.progress import progress_bar
from ._results.options import caution
from ._results.status import ADVICE
from ._results.table import Table, Tabular, about
from ._runtime.programs import program, seldom_run, side_by_side
from ._runtime.trees import is_traced, pytree, static
from ._verdict import Asked, Row, Verdict, groups_of, host_ranks


@pytree
class Comparison(Tabular):
    """The fit and test of each family, from the lowest AIC up. Failed fits come last.

    Indexing by a family's name, by the family or by position gives its `TestResult`.

    Attributes:
        names: The families that were fitted.
        tests: A `TestResult` for each.
        fits: A `Fit` for each.
        best: The `Fit` with the lowest AIC.
        n: The rows used.
        errors: For each family that could not be tried, its name and why.
        verdict: What the table comes to: which families stand, how clear the lead of the best
            is, its largest misfit, and if it is rejected, what the data show and what to try.

    Examples:
        >>> table = jc.compare(0, x, [jc.Frank, jc.Gumbel])
        >>> table.names, bool(table["Frank"].pvalue < 0.05)
        (('Gumbel', 'Frank'), True)
    """

    tests: tuple[TestResult, ...]
    names: tuple[str, ...] = static()
    errors: tuple[tuple[str, str], ...] = static()
    name: str = static()
    _verdict: Verdict | str = static(default="")

    @property
    def verdict(self) -> str:
        return str(self._verdict)

    @property
    def fits(self) -> tuple[Fit, ...]:
        return tuple(test.fit for test in self.tests if test.fit)

    @property
    def n(self) -> Any:
        return self.tests[0].n if self.tests else None

    @property
    def best(self) -> Fit:
        if not self.fits or not self.fits[0].converged:
            raise ValueError(f"No family could be fitted:\n{self}")
        return self.fits[0]

    def __len__(self) -> int:
        return len(self.tests)

    def __iter__(self) -> Iterator[TestResult]:
        return iter(self.tests)

    def __getitem__(self, which: Any) -> TestResult:
        name = family_name(which) if is_family(which) else which
        if isinstance(name, str) and name not in self.names:
            raise KeyError(f"No family {name!r} was fitted; there are: {', '.join(self.names)}.")
        return self.tests[self.names.index(name) if isinstance(name, str) else name]

    def _shown(self) -> Table:
        return self._table()  # always concrete, even with no tests at all

    def _table(self) -> Table:
        tests, fits = jax.device_get((self.tests, self.fits))
        rows: list[list[Any]] = [
            [name, fit._brief(), fit.aic if fit.converged else np.nan, t._pvalue(), str(t.status)]
            for name, fit, t in zip(self.names, fits, tests, strict=True)
        ]
        rows += [[name, "", np.nan, np.nan, "not fitted"] for name, _ in self.errors]
        raised = {flag for test in self.tests for flag in test.status._advised()}
        notes = [f"{flag}: {advice}" for flag, advice in ADVICE.items() if flag in raised]
        corrections = dict.fromkeys(test.correction for test in tests if test.correction)
        notes += map(corrected_note, corrections)
        notes += [f"{name}: {why}" for name, why in self.errors]
        notes += ["", self.verdict] if self.verdict else []
        header = ["family", "estimate", "AIC", "p-value", "status"]
        return Table(self.name, header, rows, "\n".join(notes))

    def to_pandas(self) -> Any:
        """A row for each family, with its parameters and their errors as dictionaries."""
        fitted, tested = ("log_likelihood", "aic", "bic"), ("statistic", "pvalue", "method")
        header = ["family", *fitted, *tested, "status"]
        rows = [
            [name, *attrgetter(*fitted)(test.fit), *attrgetter(*tested)(test), str(test.status)]
            for name, test in zip(self.names, self.tests, strict=True)
        ]
        rows += [[name, *[np.nan] * 5, "", why] for name, why in self.errors]
        frame = Table("", header, rows).frame()
        for place, field in enumerate(("params", "standard_error")):
            values = [
                dict(zip(f.names, getattr(f, field).tolist(), strict=True)) for f in self.fits
            ]
            frame.insert(place, field, values + [{} for _ in self.errors])
        return frame


_tau = program(lambda sample: kendall(sample).value)


def _candidates(
    families: Sequence[Family] | str | None, data: Data, plan: Plan
) -> Sequence[Family]:
    if isinstance(families, list | tuple) and families:
        for family in families:
            require_family(family, "Each of families")
        return families
    if not (families is None or (isinstance(families, str) and families == "all")):
        raise TypeError('families must be "all" or a list of families, such as [Gumbel, Frank].')
    dim, tau = data.sample.dim, 0.0
    if dim == 2:
        rho = np.corrcoef(np.add(*host_ranks(data.sample))[:, : int(data.n)])[0, 1]
        # The usual families need only τ's sign, which a large ρ gives, as |3τ − 2ρ| ≤ 1.
        tau = rho if families is None and abs(rho) > 0.5 else jax.device_get(_tau(data.sample))
    if families is None:
        return candidates.usual_families(dim, tau)
    tree = groups_of(data.sample, plan.block_length) if dim > 2 else ()
    return candidates.all_families(dim, tau, int(data.n), tree)


def _test(hypothesis: Membership, calibration: Calibration, turned: bool) -> TestResult:
    """A family that is `turned` has its angle as data, and shares its programs with the others."""
    title, model = hypothesis.title, hypothesis.model
    if not turned:
        return hypothesis.test(title, calibration, None)
    model = dataclasses.replace(model, template=candidates.with_angle_as_data(model.template))
    test = dataclasses.replace(hypothesis, model=model).test(title, calibration, None)
    assert test.fit and test.fit.copula is not None
    fit = dataclasses.replace(test.fit, copula=candidates.with_fixed_angle(test.fit.copula))
    return dataclasses.replace(test, fit=fit)


def _estimator(name: str, ties: str, data: Data, families: Sequence[Family]) -> Estimator:
    """One for all the families, since likelihoods of different kinds do not compare."""
    estimator = choose(name, ties, data)
    for family in families if estimator.interval else ():
        with contextlib.suppress(ValueError):  # its row will say why
            if not (own := choose(name, ties, data, pose(family, data, None).model)).interval:
                return own
    return estimator


def _place(row: Row) -> float:
    fit = row.fit
    return float(fit.aic) if fit.converged and np.isfinite(fit.aic) else np.inf


@resamples
def compare(
    key: Key,
    x: TableLike,
    families: Sequence[Family] | str | None = None,
    *,
    statistic: Statistic = "auto",
    method: str = "auto",
    estimator: str = "pseudo_likelihood",
    ties: str = "auto",
    points: int | str = "auto",
    **options: Unpack[Sketched],
) -> Comparison:
    """Fit several families, test each, order them by AIC, and give a verdict.

    Each row is what `gof_test` gives for that family with the same key.

    Args:
        x: A table (n, d) of concrete data.
        families: By default Gaussian, StudentT, Clayton, Gumbel, Frank and Joe; and for
            d = 2, the rotations of Clayton, Gumbel and Joe that suit the sign of τ. `"all"`
            is every family with a density and every rotation that can reach the data's τ,
            with independence and a few mixtures; above two columns, also `SkewT`, and hierarchies
            on the groups that `learn_tree` finds. Or a list of families.
        statistic: As in `gof_test`, like `method` and `points`.
        estimator: Any `method` of `fit`. AIC then has the pseudo-likelihood at that estimate.
        ties: As in `fit`. All the families get the same treatment, so that their AICs compare.

    Examples:
        >>> jc.compare(0, x, [jc.Clayton, jc.Gumbel]).best.copula.dim
        2
    """
    plan = make_plan(key, **options)
    data = admit(x, plan.nan_policy)
    if is_traced(data.sample, plan.key):
        raise TypeError(
            "compare needs concrete data. Under jit or vmap, use gof_test for each family."
        )
    discrepancy = Discrepancy.of(statistic, None, data, method, plan.correction).at(points, data)
    calibration = calibrate(plan, method, data, discrepancy, estimator)
    everything, families = isinstance(families, str), _candidates(families, data, plan)
    solver = _estimator(estimator, ties, data, families)

    @seldom_run()
    def attempt(family: Family) -> TestResult | ValueError:
        turned = data.sample.dim == 2 and candidates.shares_rotations(family, families)
        try:
            hypothesis = Membership(pose(family, data, None).model, discrepancy, solver)
            return _test(hypothesis, calibration, turned)
        except ValueError as error:
            return error

    found, errors = [], []
    # Hosts that share a mesh must make their calls in one order.
    outcomes = (map if plan.mesh or plan.progress else side_by_side)(attempt, families)
    with progress_bar(plan.progress, len(families), "family") as report:
        for done, (family, outcome) in enumerate(zip(families, outcomes, strict=True), 1):
            if isinstance(outcome, ValueError):
                errors.append((family_name(family), str(outcome)))
            else:
                host = jax.device_get(outcome)
                found.append((Row(family_name(family), host, host.fit), outcome))
            report(done)
    found.sort(key=lambda item: _place(item[0]))
    rows, tests = [row for row, _ in found], tuple(test for _, test in found)
    if rows and rows[0].test.status == "serial dependence":
        caution(f"compare: serial dependence: {ADVICE['serial dependence']}", RuntimeWarning)
    names = tuple(row.name for row in rows)
    given = {"nan_policy": plan.nan_policy, "block_length": plan.block_length}
    given |= {"ties": None if ties == "auto" else ties}
    given |= {"estimator": None if estimator == "pseudo_likelihood" else estimator}
    asked = Asked(names, everything, {k: v for k, v in given.items() if v not in (None, "raise")})
    verdict = Verdict(data, [row for row in rows if _place(row) < np.inf], solver, asked)
    title = f"Copula families, with {calibration.method} p-values"
    title += f", estimated by {estimator}" * (estimator != "pseudo_likelihood")
    title = about(title + " and ties as intervals" * solver.interval, data.names, data.n)
    return Comparison(tests, names, tuple(errors), title, verdict)
