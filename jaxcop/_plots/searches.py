"""Pictures of tests that search: along the rows, or among the pairs of columns."""

import numpy as np

from .._hypotheses.change_point import ChangePoint
from .._hypotheses.screening import PairwiseTests
from .._results.table import about, cell, labels
from .axes import Axes, axes, describe, plain, require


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


def discoveries(result: PairwiseTests, ax: Axes | None) -> Axes:
    """The heatmap of adjusted p-values, with a ring around each pair found at 5%."""
    adjusted = np.asarray(result.adjusted, float)
    ax, d = axes(ax, (5.6, 4.6)), len(adjusted)
    image = ax.imshow(-np.log10(adjusted), cmap="Reds", vmin=0, vmax=6)
    ax.figure.colorbar(image, ax=ax, extend="max", label="−log₁₀ adjusted p-value")
    if d > 30:  # a cell is too small to see
        ax.scatter(*np.nonzero(adjusted <= 0.05), s=18, facecolors="none", edgecolors="C3")
    step = -(-d // 30)
    names = [plain(name) for name in labels(result.columns, d)[::step]]
    ax.set_xticks(range(0, d, step), names, rotation=45, ha="right", rotation_mode="anchor")
    ax.set_yticks(range(0, d, step), names)
    return describe(ax, title=about("Pairwise independence", None, result.n))
