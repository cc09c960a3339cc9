"""Pictures of results."""

import numpy as np

from .._compare import Comparison
from .._hypotheses.change_point import ChangePoint
from .._hypotheses.dependogram import Dependogram
from .._hypotheses.result import TestResult
from .._hypotheses.screening import PairwiseTests
from .._results.bootstrap import BootstrapResult, headlines
from .._results.estimate import Estimate
from .._results.options import whole
from .._results.table import about, cell, labels
from .axes import Axes, axes, describe, plain, require


def distribution(
    result: TestResult | BootstrapResult, *, index: int = 0, ax: Axes | None = None
) -> Axes:
    """A histogram of a test's or a bootstrap's replicates, with the observed value.

    For a bootstrap of several numbers, `index` picks one, in the order that they print.

    Examples:
        >>> ax = jc.plot.distribution(jc.gof_test(0, jc.Gumbel, x))
    """
    require(result, (TestResult, BootstrapResult))
    if isinstance(result, TestResult):
        name, label = "statistic", f"observed, p = {cell(result.pvalue)}"
        value, replicates = float(result.statistic), np.asarray(result.null_distribution)
    else:
        entries, label = result._entries(), "observed"
        if whole("index", index, -len(entries)) >= len(entries):
            raise ValueError(f"index must be below {len(entries)}, the numbers in result.")
        name, headline, at = entries[index]
        value = float(headlines(result.value)[headline][at])
        replicates = np.asarray(headlines(result.bootstrap_distribution)[headline][:, *at])
    if not np.isfinite(replicates).any():
        raise ValueError(f"result has no replicates to show; its method is {result.method!r}.")
    ax = axes(ax)
    ax.hist(replicates[np.isfinite(replicates)], bins=40, color="0.7", label="replicates")
    ax.axvline(value, ymax=0.82, color="C3", label=label)
    ax.margins(y=0.25)  # room for the legend
    ax.legend(frameon=False, loc="upper right")
    return describe(ax, title=result.name, xlabel=name, ylabel="count")


def dependogram(result: Dependogram, *, ax: Axes | None = None) -> Axes:
    """Each subset's statistic over its critical value. A bar beyond 1 shows dependence.

    Of more than 64 subsets, the eight longest bars are named.

    Examples:
        >>> ax = jc.plot.dependogram(jc.dependogram(0, x, n_resamples=99))
    """
    require(result, (Dependogram,))
    ratios = np.asarray(result.statistics / result.critical_values)
    ax, places = axes(ax, (6.4, min(1.6 + 0.25 * len(ratios), 14))), np.arange(len(ratios))
    ax.barh(places, ratios, height=0.6, color=np.where(ratios > 1, "C3", "0.7"))
    ax.axvline(1, color="black", linewidth=0.8, linestyle="--")
    named = np.sort(np.argsort(-ratios)[: len(ratios) if len(ratios) <= 64 else 8])
    ax.set_yticks(named, [plain(result.subset_names[k]) for k in named])
    ax.set_ylim(len(ratios) - 0.5, -0.5)
    xlabel = f"statistic / critical value; global p = {cell(result.pvalue)}"
    return describe(ax, title=result.name, xlabel=xlabel)


def heatmap(result: Estimate | PairwiseTests, *, ax: Axes | None = None) -> Axes:
    """The (d, d) matrix of a measure, such as `kendall_tau(x)`, in colour.

    For the result of `pairwise_independence`, it shows the adjusted p-values.

    Examples:
        >>> ax = jc.plot.heatmap(jc.kendall_tau(x))
    """
    require(result, (Estimate, PairwiseTests))
    tests = isinstance(result, PairwiseTests)
    values = np.asarray(result.adjusted if isinstance(result, PairwiseTests) else result.value)
    if values.ndim != 2:
        raise ValueError("heatmap needs the matrix that a measure gives for a table, not a number.")
    ax, d = axes(ax, (5.6, 4.6)), len(values)
    (_pvalues if tests else _measures)(ax, values.astype(float))
    step = -(-d // 30)
    names = [plain(name) for name in labels(result.columns, d)[::step]]
    ax.set_xticks(range(0, d, step), names, rotation=45, ha="right", rotation_mode="anchor")
    ax.set_yticks(range(0, d, step), names)
    name = result.name if isinstance(result, Estimate) else "Pairwise independence"
    return describe(ax, title=about(name, None, result.n))


def _measures(ax: Axes, values: np.ndarray) -> None:
    reach = np.nanmax(abs(values))
    ax.figure.colorbar(ax.imshow(values, cmap="RdBu_r", vmin=-reach, vmax=reach), ax=ax)
    for (i, j), value in np.ndenumerate(values) if len(values) <= 10 else ():
        text = f"{value:.{2 if reach > 0.1 else 3}f}"
        color = "white" if abs(value) > 0.6 * reach else "black"
        ax.text(j, i, text, ha="center", va="center", color=color, fontsize="small")


def _pvalues(ax: Axes, adjusted: np.ndarray) -> None:
    image = ax.imshow(-np.log10(adjusted), cmap="Reds", vmin=0, vmax=6)
    ax.figure.colorbar(image, ax=ax, extend="max", label="−log₁₀ adjusted p-value")
    if len(adjusted) > 30:  # a cell is too small to see, so ring the pairs found at 5%
        ax.scatter(*np.nonzero(adjusted <= 0.05), s=18, facecolors="none", edgecolors="C3")


def change_point(result: ChangePoint, *, ax: Axes | None = None) -> Axes:
    """The statistic of `change_point_test` along the rows, and the line that rejects at 5%.

    Examples:
        >>> ax = jc.plot.change_point(jc.change_point_test(0, x))
    """
    require(result, (ChangePoint,))
    values, places, xlabel = np.asarray(result.statistics), np.asarray(result.splits), "row"
    best = int(np.argmax(values))
    where = result._where() if result.labels else f"row {places[best]}"
    if result.labels and hasattr(result.label, "year"):
        dates = [getattr(label, "start_time", label) for label in result.labels]  # of a period
        places, xlabel = np.array(dates), "date"
    ax = axes(ax, (6.4, 3.6))
    ax.plot(places, values, color="C0", linewidth=1)
    critical = np.nanquantile(np.asarray(result.null_distribution), 0.95)
    ax.axhline(critical, color="black", linewidth=0.8, linestyle="--", label="5% level")
    ax.plot(places[best], values[best], "o", color="C3", label=plain(where))
    ax.set_ylim(0, 1.3 * max(values[best], critical, 1e-9))  # room for the legend
    ax.legend(frameon=False, loc="upper right", ncols=2)
    ylabel = f"statistic; p-value {cell(result._pvalue())}"
    return describe(ax, title=result.name, xlabel=xlabel, ylabel=ylabel)


def comparison(result: Comparison, *, ax: Axes | None = None) -> Axes:
    """How far each family's AIC lies above the best, with its goodness-of-fit p-value.

    Families that the test keeps at the 5% level are in colour. Failed fits are left out.

    Examples:
        >>> ax = jc.plot.comparison(jc.compare(0, x, [jc.Clayton, jc.Gumbel]))
    """
    require(result, (Comparison,))
    best, count = float(result.best.aic), sum(bool(fit.converged) for fit in result.fits)
    gaps = np.array([fit.aic for fit in result.fits[:count]]) - best
    pvalues = np.array([test.pvalue for test in result.tests[:count]])
    ax, places = axes(ax, (6.4, 1.4 + 0.35 * count)), np.arange(count)
    ax.hlines(places, 0, gaps, color="0.8")
    ax.scatter(gaps, places, color=np.where(pvalues > 0.05, "C0", "0.45"), zorder=2)
    for place, gap, p in zip(places, gaps, pvalues, strict=True):
        ax.text(gap, place, f"   p = {p:.3f}", va="center", fontsize="small")
    ax.set_yticks(places, map(plain, result.names[:count]))
    ax.set(ylim=(count - 0.5, -0.5), xlim=np.array([-0.03, 1.3]) * max(gaps.max(), 1))
    return describe(ax, title=result.name, xlabel="AIC above the best")
