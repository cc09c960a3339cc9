"""What a comparison of families comes to, in a few sentences.

It counts in NumPy, where there is nothing to compile. Only the best families' densities and cdf
need programs, and those wait until the text is read.
"""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from ._estimation.fit import ESTIMATORS
from ._estimation.problem import Estimator
from ._estimation.result import Fit
from ._hypotheses.result import TestResult
from ._measures.influence import Linear
from ._measures.tree import learn_tree
from ._models.base import Copula
from ._numerics.stable import interior
from ._ranks.gate import Data
from ._ranks.sample import Sample
from ._ranks.serial import BlockLength, Lag, lag_of
from ._results.table import cell
from ._runtime.programs import own_settings, program, seldom_run, side_by_side

LEVEL = 0.05
_CLEAR = 3.0  # standard errors, for a feature that was not asked about beforehand
_CLEAR_CHANGE = 1.9  # a Brownian bridge goes as far about as seldom
_MEMORY = 0.95 ** np.arange(100)  # weights of earlier rows; b is about 0.95 in daily returns
_NESTED = "Clayton", "Gumbel", "Frank"  # with a lower tail, an upper one, and neither
_PLAIN = ESTIMATORS["pseudo_likelihood"]
_GRID = np.arange(1, 20) / 20


class Row(NamedTuple):
    name: str
    test: TestResult
    fit: Fit


class Asked(NamedTuple):
    """What the user asked of `compare`."""

    names: Sequence[str]
    everything: bool  # whether that was all the families
    options: Mapping[str, Any]  # those that describe the data, and so belong in any next call

    def call(self, start: str, *only: str) -> str:
        kept = (f", {k}={v!r}" for k, v in self.options.items() if k in only or not only)
        return f"jc.{start}{''.join(kept)})".replace("'", '"')


def host_ranks(sample: Sample) -> tuple[np.ndarray, np.ndarray]:
    """`Sample.low` and `Sample.high`, by NumPy."""
    ordinal, runs = jax.device_get((sample.ordinal, sample.runs))
    if runs is None:
        return ordinal, ordinal + 1
    return np.take_along_axis(runs[0], ordinal, 1), np.take_along_axis(runs[1], ordinal, 1)


def groups_of(sample: Sample, block_length: BlockLength) -> list[Any]:
    """`learn_tree`, for a table that has been ranked."""
    ranks = host_ranks(sample)[0][:, : int(jax.device_get(sample.n))]
    return learn_tree(ranks.T, block_length=block_length)


@program(static="estimator")
def _error(
    sample: Sample, values: Array, slopes: Array, estimator: Estimator, lag: Lag
) -> tuple[Array, Array]:
    """Each row's part in the error of a sum over the rows, and that error's standard deviation."""
    linear = Linear(values.sum(), values + estimator.rank_correction(sample, slopes))
    return sample.centred(linear.influence), sample.total * linear.standard_error(sample, lag)


@program(static="estimator")
def _log_densities(copula: Copula, sample: Sample, estimator: Estimator) -> tuple[Array, Array]:
    return estimator.log_densities(copula, sample)


@program
def _cdf(copula: Copula, u: Array) -> Array:
    return copula._at("cdf", interior(u))


class _Ranks:
    """The data on the host. Arrays are (d, size), and only the first n rows count."""

    def __init__(self, data: Data, estimator: Estimator, lag: Lag) -> None:
        self.n, self.origin, self.estimator, self.lag = int(data.n), data.origin, estimator, lag
        self.sample = sample = jax.device_get(data.sample)
        self.low, self.high = host_ranks(sample)
        self.centred = (self.low + self.high + 1) / (2 * self.n + 2) - 0.5
        self.names = [cell(name) for name in data.names or ()]
        self.names = self.names or [f"column {j}" for j in range(sample.dim)]

    def error(self, values: np.ndarray, slopes: Any, pair: Any) -> tuple[np.ndarray, float]:
        """As `_error`, for Σ f(Ûᵢ), from f and its slopes in a pair of columns."""
        every = np.zeros(self.centred.shape)
        every[pair,] = slopes
        return jax.device_get(_error(self.sample, values, every, _PLAIN, self.lag))


def _listed(names: Sequence[str], most: int = 4) -> str:
    shown = [*names[: most - 1], f"{len(names) - most + 1} more"] if len(names) > most else names
    return " and ".join(filter(None, [", ".join(shown[:-1]), shown[-1]]))


def _standing(rows: Sequence[Row]) -> str:
    kept = [row.name for row in rows if row.test.pvalue > LEVEL]
    if not kept:
        return f"No family stands: none has a p-value above {LEVEL}."
    count = len(rows[0].test.null_distribution)
    if count + 1 < 1 / LEVEL and rows[0].test.method != "spectral":
        return f"{count} replicates are too few to reject any family. Raise n_resamples."
    return f"{_listed(kept)} stand{'s' * (len(kept) == 1)}, with p above {LEVEL}."


def _vuong(best: Row, other: Row, ranks: _Ranks) -> float:
    """The p-value of Vuong's test, with the variance that ranking adds (Chen and Fan 2006)."""
    sample, estimator = ranks.sample, ranks.estimator
    terms = side_by_side(
        lambda row: _log_densities(row.fit.copula, sample, estimator), [best, other]
    )
    gaps = map(np.subtract, *jax.device_get(list(terms)))
    spread = float(jax.device_get(_error(sample, *gaps, estimator, ranks.lag)[1]))
    # Where two families share a member the ratio is 0/0. The 1 keeps it small there, as does
    # giving no credit for fewer parameters.
    gain = float(best.fit.log_likelihood - other.fit.log_likelihood)
    gain = min(gain, float(other.fit.aic - best.fit.aic) / 2)
    return math.erfc(max(gain, 0) / math.hypot(spread, 1) / math.sqrt(2))


def _lead(best: Row, second: Row, ranks: _Ranks) -> str:
    p = _vuong(best, second, ranks)
    how = "clearly" if p <= LEVEL else "not clearly"
    shown = "p < 0.001" if p < 0.001 else f"p = {p:.2g}"
    return (
        f"{best.name} is the best, and {how} ahead of {second.name}: "
        f"{second.fit.aic - best.fit.aic:.1f} points of AIC, and {shown} in Vuong's test."
    )


def _choice(rows: Sequence[Row], ranks: _Ranks) -> str | None:
    """The best, unless BIC prefers another that stands and is not clearly behind."""
    best, standing = rows[0], [row for row in rows if row.test.pvalue > LEVEL]
    standing = [row for row in standing if row.fit.status != "weakly identified"]
    other = min(standing, key=lambda row: row.fit.bic, default=best)
    if other is not best and _vuong(best, other, ranks) > LEVEL:
        why = "is simpler" if len(other.fit.free) < len(best.fit.free) else "stands"
        return (
            f"Use {other.name}, which {why} and is not clearly behind: "
            f'its copula is ["{other.name}"].fit.copula.'
        )
    return f"Use {best.name}: its copula is .best.copula." if best.test.pvalue > LEVEL else None


class _Misfit(NamedTuple):
    size: float
    pair: tuple[int, int]
    point: np.ndarray
    seen: float  # the share of rows below the point
    expected: float


def _misfit(copula: Copula, pair: tuple[int, int], ranks: _Ranks) -> _Misfit:
    """The largest gap between two columns' cdf and the model's, on a grid that cuts no ties."""
    n, high = ranks.n, ranks.high[pair, : ranks.n]
    cuts = np.quantile(high, _GRID, axis=1, method="inverted_cdf").T
    cells = np.zeros((len(_GRID) + 1,) * 2)
    np.add.at(cells, tuple(map(np.searchsorted, cuts, high)), 1 / n)
    seen = cells.cumsum(0).cumsum(1)[:-1, :-1].ravel()
    points = np.array(list(itertools.product(*cuts))) / n
    expected = jax.device_get(_cdf(copula._margin(pair) if copula.dim > 2 else copula, points.T))
    k = np.argmax(abs(seen - expected))
    return _Misfit(abs(seen - expected)[k], pair, points[k], seen[k], expected[k])


def _located(misfit: _Misfit, best: Row, ranks: _Ranks) -> str:
    """All four quadrants at a point have the same error, so name the smallest."""
    (u, v), upper = misfit.point, misfit.point > 0.5
    seen, expected = (
        [[c, u - c], [v - c, 1 - u - v + c]][int(upper[0])][int(upper[1])]
        for c in (misfit.seen, misfit.expected)
    )
    where = " and ".join(
        f"{ranks.names[j]} in its {f'top {1 - q:.0%}' if q > 0.5 else f'bottom {q:.0%}'}"
        for j, q in zip(misfit.pair, misfit.point, strict=True)
    )
    return (
        f"The largest misfit of {best.name} is {misfit.size:.2g} in probability: "
        f"{abs(seen):.1%} of rows have {where}, and it expects {abs(expected):.1%}."
    )


def _skewness(pair: tuple[int, int], sign: int, ranks: _Ranks) -> float:
    """Of U + sign·V, in standard errors. A reflection that leaves the copula alone makes it 0."""
    s = ranks.centred[pair[0]] + sign * ranks.centred[pair[1]]
    skew = np.sum(s[: ranks.n] ** 3)
    # A run of ties of width w about m hides at most 1.5·m·w² a row, and mirrored runs cancel.
    hidden = ((ranks.high - ranks.low)[pair, : ranks.n] / ranks.n) ** 2
    from_ties = 1.5 * abs((ranks.centred[pair, : ranks.n] * hidden).sum(1)).sum() + hidden.sum() / 8
    spread = ranks.error(s**3, [3 * s**2, 3 * sign * s**2], pair)[1]
    return np.sign(skew) * max(abs(skew) - from_ties, 0) / max(spread, 1e-9)


def _lopsided(pair: tuple[int, int], sign: int, skewness: float, ranks: _Ranks) -> str:
    a, b = (ranks.names[j] for j in pair)
    more, less = ("high", "low") if skewness > 0 else ("low", "high")
    if sign > 0:
        return f"{a} and {b} are {more} together more often than {less} together"
    return f"{a} is {more} while {b} is {less} more often than the reverse"


def _change(pair: tuple[int, int], ranks: _Ranks, asked: Asked) -> str | None:
    """Whether the running sum of Spearman's ρ strays too far from a straight line."""
    (a, b), n = ranks.centred[pair,], ranks.n
    if abs(np.corrcoef([np.arange(n), a[:n], b[:n]])[0, 1:]).max() > 0.5:
        return None  # the rows were sorted, or follow a trend
    influence = ranks.error(a * b, [b, a], pair)[0]
    path = np.cumsum(influence)
    k = int(np.argmax(abs(path[: n - 1]))) + 1
    # The change itself would pass for a long-run variance, so take it out first.
    step = path[k - 1] / np.where(np.arange(len(a)) < k, k, k - n)
    if abs(path[k - 1]) <= _CLEAR_CHANGE * ranks.error(influence - step, 0, pair)[1]:
        return None
    before, after = (np.corrcoef(a[part], b[part])[0, 1] for part in (slice(k), slice(k, n)))
    row = k if ranks.origin is None else int(ranks.origin[k])
    return (
        f"The dependence changes along the rows: the rank correlation is {before:.2f} in the "
        f"first {row:,}, and {after:.2f} in the rest.\n"
        f"Test that with {asked.call('change_point_test(key, x', 'nan_policy', 'block_length')}. "
        "For the later rows alone, try "
        f"{asked.call(f'compare(key, x[{row}:]')}."
    )


def _persistence(series: np.ndarray) -> float:
    """In standard errors, how well a centred series is foretold by its discounted past."""
    terms = series[1:] * np.convolve(series, _MEMORY)[: len(series) - 1]
    return terms.sum() / max(np.sqrt(np.sum(terms**2)), 1e-30)


def _moves(pair: tuple[int, int], ranks: _Ranks) -> bool:
    """Whether the terms of Spearman's ρ persist, and more so than either column's level or size."""
    a, b = columns = ranks.centred[pair,]
    own = [series[: ranks.n] for series in (*columns, *abs(columns))]
    margins = max(_persistence(series - series.mean()) for series in own)
    return _persistence(ranks.error(a * b, [b, a], pair)[0]) > max(_CLEAR, margins)


def _dynamic(best: Row, asked: Asked) -> str:
    """The call that lets the best family move, or else the t."""
    family, _, angle = best.name.removesuffix("°").partition(" ")
    code, kind = "jc.Gaussian" if best.name == "Gaussian" else "jc.StudentT", "dcc"
    if family in ("Clayton", "Gumbel", "Frank", "Joe") and (angle.isdigit() or not angle):
        code, kind = _turned(family, int(angle or 0))[1], "gas"
    call = asked.call(f'fit({code}, x, dynamics="{kind}"', "nan_policy")
    return f"The dependence has strong and weak spells. To follow them, try {call}."


def _turned(family: str, angle: int) -> tuple[str, str]:
    """A family's name in the table, and in code."""
    if not angle:
        return family, f"jc.{family}"
    return f"{family} {angle}°", f"jc.rotate(jc.{family}, {angle})"


def _with_t(angle: int) -> tuple[str, str]:
    name, code = _turned("Gumbel", angle)
    return f"mixture(StudentT, {name})", f"jc.mixture([jc.StudentT, {code}])"


def _diagnosis(pair: tuple[int, int], ranks: _Ranks, asked: Asked) -> Iterator[str]:
    """What the data show in a pair of columns, and what to try."""
    two, sign = len(ranks.names) == 2, 1 if np.dot(*ranks.centred[pair, : ranks.n]) >= 0 else -1
    tails, asymmetry = _skewness(pair, sign, ranks), _skewness(pair, -sign, ranks)
    # The angles that put an upper tail in the data's stronger corner, and in the weaker one.
    angles = ((0, 180) if sign > 0 else (270, 90))[:: 1 if tails > 0 else -1]
    remedies = []
    if abs(tails) > _CLEAR:
        yield f"The tails are unequal: {_lopsided(pair, sign, tails, ranks)}."
        remedies += [_turned("BB1", angle) for angle in angles if two]
        remedies += [_turned("SkewT", 0)] * (not two)
        remedies += [_with_t(angles[0])] * (two or sign > 0)
    if abs(asymmetry) > _CLEAR:
        yield f"The dependence is asymmetric: {_lopsided(pair, -sign, asymmetry, ranks)}."
        remedies += [_turned("Tawn", angle) for angle in angles if two]
    tree = [] if two else groups_of(ranks.sample, asked.options.get("block_length"))
    if 0 < len(tree) < len(ranks.names):
        yield f"The columns form groups, which depend more inside than between: {tree}."
        remedies += [(f"nested {f}", f"jc.nested(jc.{f}, {tree})") for f in _NESTED]
    if untried := ", ".join(code for name, code in remedies if name not in asked.names):
        yield f"For a closer fit, try {asked.call(f'compare(key, x, [{untried}]')}."
    if change := _change(pair, ranks, asked):
        yield change
    if untried or change:
        return
    if asked.everything:
        smooth = asked.call('empirical_copula(x, kind="beta"', "nan_policy")
        yield f"For a closer fit, use no family: {smooth}."
    else:
        yield "For a closer fit, try {}.".format(asked.call('compare(key, x, "all"'))


def _sentences(rows: Sequence[Row], ranks: _Ranks, asked: Asked) -> Iterator[str]:
    best, copula = rows[0], rows[0].fit.copula
    assert copula is not None
    yield _standing(rows)
    if len(rows) > 1:
        yield _lead(best, rows[1], ranks)
    pairs = itertools.combinations(range(copula.dim), 2)
    misfit = max((_misfit(copula, pair, ranks) for pair in pairs), key=lambda m: m.size)
    yield _located(misfit, best, ranks)
    if best.test.status == "serial dependence":
        asked = asked._replace(options={**asked.options, "block_length": "auto"})
        again = asked.call("compare(key, x" + ', "all"' * asked.everything)
        yield f"The rows depend on each other, which these p-values ignore. Try {again}."
        if change := _change(misfit.pair, ranks, asked):  # which also makes neighbours alike
            yield change
    elif choice := _choice(rows, ranks):
        yield choice
    else:
        yield f"If an error of that size is tolerable, use {best.name}: its copula is .best.copula."
        yield from _diagnosis(misfit.pair, ranks, asked)
    if _moves(misfit.pair, ranks):
        yield _dynamic(best, asked)


class Verdict:
    """A text that is written when it is first read. It compares and pickles as that text."""

    def __init__(self, data: Data, rows: Sequence[Row], estimator: Estimator, asked: Asked) -> None:
        """`rows` are the sound fits, from the best on, on the host."""
        self.text = "No family could be fitted."
        self.evidence = None
        if rows:
            unasked = "auto" if rows[0].test.status == "serial dependence" else None
            lag = lag_of(asked.options.get("block_length", unasked), data)
            self.evidence = rows, _Ranks(data, estimator, lag), asked

    def __str__(self) -> str:
        if evidence := self.evidence:
            with jax.core.eval_context(), own_settings(), seldom_run():
                self.text, self.evidence = "\n".join(_sentences(*evidence)), None
        return self.text

    def __eq__(self, other: object) -> bool:
        return self is other or str(self) == str(other)

    def __hash__(self) -> int:
        return hash(str(self))

    def __reduce__(self) -> tuple[Any, ...]:
        return str, (str(self),)
