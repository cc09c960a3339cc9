"""Pictures of data, alone or against a copula."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from jax.typing import ArrayLike

from .._estimation.result import Fit
from .._measures.pickands import pickands as estimate_pickands
from .._models.base import Copula, require_copula
from .._numerics import quadrature
from .._numerics.arrays import real
from .._numerics.samplers import Key
from .._ranks.columns import TableLike
from .._ranks.counts import checkerboard
from .._ranks.gate import Data, admit, require_dim
from .._resampling.band import confidence_band
from .._results.options import choice
from .._results.table import about, labels
from .._verdict import host_ranks
from .axes import Axes, axes, describe, plain

_MOST_POINTS = 5000
_MOST_COLUMNS = 12

Models = Copula | Fit | Sequence[Copula | Fit]


def _pair(x: TableLike, nan_policy: str) -> tuple[Data, tuple[str, ...]]:
    data = admit(x, nan_policy, pad=False)
    require_dim(data.sample.dim, (2,), "This picture", "Pass one pair of columns.")
    return data, data.names or ("column 0", "column 1")


def _copula(model: Copula | Fit) -> Copula:
    return require_copula(model.copula if isinstance(model, Fit) else model, 2, "model")


def _copulas(models: Models) -> list[Copula]:
    return [_copula(model) for model in (models if isinstance(models, Sequence) else [models])]


def _scatter(ax: Axes, u: np.ndarray, color: str) -> None:
    """Points (2, n), thinned and faded so that their density stays visible."""
    shown = u[:, np.random.default_rng(0).permutation(u.shape[1])[:_MOST_POINTS]]
    size = float(np.clip(4000 / shown.shape[1], 2, 14))
    ax.scatter(*shown, s=size, color=color, alpha=0.5, linewidths=0, rasterized=True)


def pairs(x: TableLike, *, nan_policy: str = "raise", ax: Axes | None = None) -> Axes:
    """Scatter plots of the pseudo-observations of a table (n, d), for each pair of columns.

    Of more than 5,000 rows, a random 5,000 are shown.

    Examples:
        >>> ax = jc.plot.pairs(x)
    """
    data = admit(x, nan_policy, pad=False)
    u, d = np.asarray(data.sample.u), data.sample.dim
    if d > _MOST_COLUMNS:
        raise ValueError(f"pairs shows up to {_MOST_COLUMNS} columns, not {d}. Use heatmap.")
    names, ax = labels(data.names, d), axes(ax, (min(2.6 + 1.2 * d, 10),) * 2)
    # The panels are unit squares in one pair of axes, so `ax` can be part of any figure.
    for i, j in zip(*np.triu_indices(d, 1), strict=True):
        corner = 1.06 * np.array([[i], [d - 1 - j]])
        _scatter(ax, u[[i, j]] + corner, "C0")
        ax.fill(*(corner + np.array([[0, 1, 1, 0], [0, 0, 1, 1]])), fill=False, linewidth=0.6)
    middles = 0.5 + 1.06 * np.arange(d - 1)
    ax.set_xticks(middles, map(plain, names[:-1]))
    ax.set_yticks(middles, map(plain, names[:0:-1]), rotation=90, va="center")
    ax.tick_params(length=0)
    ax.margins(0.01)
    ax.set(aspect="equal", frame_on=False)
    return describe(ax, title=f"Pseudo-observations (n = {data.sample.n})")


def contours(
    model: Copula | Fit,
    x: TableLike | None = None,
    *,
    kind: str = "pdf",
    scale: str = "normal",
    nan_policy: str = "raise",
    ax: Axes | None = None,
) -> Axes:
    """Contours of a bivariate copula, over the data if they are given.

    Args:
        model: A copula, or a `Fit`.
        x: A table (n, 2).
        kind: `"pdf"` or `"cdf"`.
        scale: `"normal"` gives both axes standard normal margins, which shows the tails;
            `"uniform"` is the copula's own scale.
        nan_policy: `"raise"`, or `"omit"` to leave out the rows that lack a value.
        ax: The axes to draw on.

    Examples:
        >>> ax = jc.plot.contours(jc.Gumbel(2.0), x)
    """
    from scipy.special import ndtr, ndtri  # slow to import, but JAX's would compile

    choice("kind", kind, ("pdf", "cdf"))
    choice("scale", scale, ("normal", "uniform"))
    copula, normal, ax = _copula(model), scale == "normal", axes(ax, (4.8, 4.8))
    axis, names = np.linspace(-3.5, 3.5, 101) if normal else quadrature.midpoints(100), ("u", "v")
    if x is not None:
        data, names = _pair(x, nan_policy)  # type: ignore[assignment]
        u = (np.add(*host_ranks(data.sample)) + 1) / (2 * data.known_n + 2)
        _scatter(ax, ndtri(u) if normal else u, "0.45")
    grid = quadrature.lattice(axis, 2)
    values = np.asarray(getattr(copula, kind)((ndtr(grid) if normal else grid).T))
    levels = np.arange(1, 10) / 10 if kind == "cdf" else np.array([0.1, 0.25, 0.5, 1, 2, 4, 8])
    if kind == "pdf" and normal:
        values = values * np.exp(-(grid**2).sum(0) / 2) / (2 * np.pi)
        levels = np.array([0.002, 0.01, 0.03, 0.08, 0.15, 0.3])
    values = values.reshape(len(axis), -1).T
    lines = ax.contour(axis, axis, values, levels, colors="C3", linewidths=1.1)
    ax.clabel(lines, fmt="%g", fontsize="x-small")
    ax.set_aspect("equal")
    xlabel, ylabel = (f"{name} (normal score)" if normal else name for name in names)
    what = "density" if kind == "pdf" else "distribution function"
    return describe(ax, title=f"{copula._label()} {what}", xlabel=xlabel, ylabel=ylabel)


def departures(
    key: Key,
    model: Copula | Fit,
    x: TableLike,
    *,
    confidence_level: float = 0.95,
    block_length: float | str | None = None,
    nan_policy: str = "raise",
    ax: Axes | None = None,
) -> Axes:
    """The empirical copula of a table (n, 2) less a copula or `Fit`, as a map.

    Hatching marks where the model leaves the simultaneous `confidence_band`, and lines on
    the colour bar give the band's half-width.

    Examples:
        >>> ax = jc.plot.departures(0, jc.Clayton(2.0), x)
    """
    copula, (_, names), ax = _copula(model), _pair(x, nan_policy), axes(ax, (5.8, 4.8))
    axis = quadrature.midpoints(40)
    u = quadrature.lattice(axis, 2).T
    options: dict[str, Any] = {"block_length": block_length, "nan_policy": nan_policy}
    band = confidence_band(key, x, u, confidence_level=confidence_level, **options)
    gap = np.asarray(band.value - copula.cdf(u)).reshape(40, 40).T
    half = float((band.high - band.value).max())
    reach = max(abs(gap).max(), 1.1 * half)
    mesh = ax.pcolormesh(axis, axis, gap, cmap="RdBu_r", vmin=-reach, vmax=reach)
    bar = ax.figure.colorbar(mesh, ax=ax)
    bar.set_label(f"empirical − model, with the {confidence_level:.0%} band")
    bar.ax.hlines([-half, half], 0, 1, color="black")
    if abs(gap).max() > half:
        ax.contourf(axis, axis, abs(gap), [half, 2], colors="none", hatches=["//"])
        ax.contour(axis, axis, abs(gap), [half], colors="black", linewidths=0.8)
    ax.set_aspect("equal")
    title = f"Departures from {copula._label()}"
    return describe(ax, title=title, xlabel=names[0], ylabel=names[1])


def tail_concentration(
    x: TableLike, models: Models = (), *, nan_policy: str = "raise", ax: Axes | None = None
) -> Axes:
    """How often two columns are extreme together, in a table (n, 2) and in some models.

    Left of ½ it is C(q, q)/q, and right of it (1 − 2q + C(q, q))/(1 − q). The two ends
    approach the coefficients of tail dependence. `models` are copulas or fits.

    Examples:
        >>> ax = jc.plot.tail_concentration(x, [jc.Gumbel(2.0), jc.Clayton(2.0)])
    """
    (data, names), ax = _pair(x, nan_policy), axes(ax)
    edge = float(np.clip(10 / data.sample.n, 0.002, 0.1))
    q = np.linspace(edge, 1 - edge, 199)

    def curve(diagonal: ArrayLike) -> np.ndarray:
        return (np.asarray(diagonal) - np.maximum(2 * q - 1, 0)) / np.minimum(q, 1 - q)

    observed = curve(checkerboard(data.sample, real([q, q])))
    ax.plot(q, observed, ".", color="black", markersize=3, label="data")
    for copula in _copulas(models):
        ax.plot(q, curve(copula.cdf(np.c_[q, q])), label=plain(copula._label()))
    ax.set(xlim=(0, 1), ylim=(0, 1))
    ax.legend(frameon=False)
    title = f"Tail concentration of {names[0]} and {names[1]}"
    return describe(ax, title=title, xlabel="quantile q", ylabel="P(both beyond q | one is)")


def pickands(
    x: TableLike,
    models: Models = (),
    *,
    method: str = "cfg",
    nan_policy: str = "raise",
    ax: Axes | None = None,
) -> Axes:
    """The estimated Pickands function of a table (n, 2), beside that of some models.

    The shading is a 95% interval at each t. The triangle runs from independence, at the top, to
    perfect dependence. `models` are extreme-value copulas or fits.

    Examples:
        >>> ax = jc.plot.pickands(x, [jc.Gumbel(2.0)])
    """
    t = np.linspace(0, 1, 101)
    estimate = estimate_pickands(x, t, method=method, nan_policy=nan_policy)
    curves, ax = [(c._label(), c.pickands(t)) for c in _copulas(models)], axes(ax)
    ax.fill([0, 0.5, 1], [1, 0.5, 1], fill=False, color="0.6", linewidth=0.8)
    ax.fill_between(t, *estimate.confidence_interval(), color="0.85", linewidth=0)
    ax.plot(t, estimate.value, color="black", label="data")
    for label, curve in curves:
        ax.plot(t, curve, label=plain(label))
    ax.legend(frameon=False, loc="lower left")
    title = about(estimate.name, estimate.columns, estimate.n)
    return describe(ax, title=title, xlabel="t", ylabel="A(t)")
