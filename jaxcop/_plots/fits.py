"""Pictures of fits: of their margins, and of dependence that moves."""

import numpy as np

from .._estimation.dynamics import DynamicFit
from .._joint.margins import Column
from .._joint.result import JointFit
from .._models.generic import pairs
from .._models.observed import product_limit
from .._results.table import about, labels
from .axes import Axes, axes, describe, plain, require

_MOST_PAIRS = 6


def _empirical_levels(column: Column) -> tuple[np.ndarray, np.ndarray]:
    """The distinct values that are not censored, and the data's distribution function there."""
    live = np.asarray(column.shares) > 0
    x = np.asarray(column.x)[live]
    flags = np.zeros(len(x)) if column.flags is None else np.asarray(column.flags)[live]
    order = np.lexsort((flags, x))
    x, flags = x[order], flags[order]
    # Censored on both sides, the values on the left count as lying at their limits.
    one_side = np.maximum(flags, 0) if flags.max() > 0 else flags
    x, levels = x[flags == 0], product_limit(one_side, np.ones(len(x)), 1)[flags == 0]
    last = np.append(x[1:] > x[:-1], True)
    return x[last], levels[last]


def margins(result: JointFit, *, ax: Axes | None = None) -> Axes:
    """How each fitted margin follows its column, as a Q–Q plot in normal scores.

    Points above the diagonal on the right, or below it on the left, mean that the family's tail
    is too light. The shading holds each point of a known, uncensored law 95% of the time.
    A censored column is set against its Kaplan–Meier curve.

    Examples:
        >>> from scipy import stats
        >>> ax = jc.plot.margins(jc.fit_joint(jc.Gumbel, x, [stats.norm, stats.logistic]))
    """
    from scipy.special import betaincinv, ndtri  # slow to import, but JAX's would compile

    require(result, (JointFit,))
    if not result._columns:
        raise ValueError("Every margin of this fit is the data's own, so there is none to check.")
    ax, n, names = axes(ax, (5.2, 5)), int(result.n), labels(result.columns, result.copula.dim)
    k = np.unique(np.round(np.geomspace(1, (n + 1) / 2, 60)))
    k = np.r_[k, n + 1 - k[::-1]]
    scores, band = ndtri(k / (n + 1)), ndtri(betaincinv(k, n + 1 - k, [[0.025], [0.975]]))
    ax.fill_between(scores, *band, color="0.88", linewidth=0)
    ax.plot(scores, scores, color="black", linewidth=0.6)
    for j, column in result._columns.items():
        (x, levels), margin = _empirical_levels(column), result.joint.margins[j]
        u, rest = np.maximum(np.asarray(margin.level(x), float), 1e-300)
        label = plain(f"{names[j]} ~ {margin.describe()}")
        fitted = np.where(u < rest, ndtri(u), -ndtri(rest))
        ax.plot(ndtri(levels), fitted, ".", markersize=4, label=label, rasterized=True)
    ax.legend(frameon=False, loc="upper left")
    title = about("Fitted margins", None, result.n)
    return describe(ax, title=title, xlabel="score in the data", ylabel="score under the margin")


def dynamics(result: DynamicFit, *, ax: Axes | None = None) -> Axes:
    """Kendall's τ along the rows, for a fit with `dynamics=`. Dashes mark its long-run level.

    Of more than six pairs of columns, it shows the mean.

    Examples:
        >>> spells = [jc.Gumbel(theta).sample(k, 250) for k, theta in enumerate([2, 1.2, 2, 1.2])]
        >>> ax = jc.plot.dynamics(jc.fit(jc.Gumbel, jnp.vstack(spells), dynamics="gas"))
    """
    require(result, (DynamicFit,))
    assert result.path is not None and result.copula is not None
    path, level = np.asarray(result.path.kendall_tau()), np.asarray(result.copula.kendall_tau())
    names, above = labels(result.columns, result.copula.dim), pairs(result.copula.dim)
    series = [f"{names[i]}, {names[j]}" for i, j in zip(*above, strict=True)]
    path, level = (path[:, *above].T, level[above]) if level.ndim else (path[None], level[None])
    if len(series) > _MOST_PAIRS:
        series, path, level = ["mean of all pairs"], path.mean(0)[None], level.mean()[None]
    ax = axes(ax, (6.4, 3.6))
    for label, tau, usual in zip(series, path, level, strict=True):
        (line,) = ax.plot(tau, linewidth=1, label=plain(label))
        ax.axhline(usual, color=line.get_color(), linewidth=0.8, linestyle="--")
    ax.margins(y=0.2)  # room for the legend
    ax.legend(frameon=False, loc="upper right", ncols=3, fontsize="small")
    title = about(f"{result.copula._label()} copula, {result.dynamics.upper()}", None, result.n)
    return describe(ax, title=title, xlabel="row", ylabel="Kendall's τ")
