"""What the pictures share."""

from typing import Any

from .._results.options import extra

Axes = Any  # Matplotlib's, which is imported only when a picture is drawn


def axes(ax: Axes | None, size: tuple[float, float] = (5.6, 4.2)) -> Axes:
    pyplot = extra("matplotlib.pyplot", "plot", "jaxcop.plot")
    return pyplot.subplots(figsize=size, layout="constrained")[1] if ax is None else ax


def plain(text: str) -> str:
    """Text that Matplotlib will not read as mathematics."""
    return text.replace("$", r"\$")


def describe(ax: Axes, **texts: str) -> Axes:
    """Set the labels of the axes, and a title. A long one names its data on a second line."""
    if len(texts["title"]) > 48:
        texts["title"] = texts["title"].replace(" (", "\n(", 1)
    ax.set(**{name: plain(text) for name, text in texts.items()})
    ax.title.set(fontsize="medium", wrap=True)
    return ax


def require(result: object, kinds: tuple[type, ...]) -> None:
    """One concrete result of the right kind."""
    if not isinstance(result, kinds):
        names = " or ".join(kind.__name__ for kind in kinds)
        raise TypeError(f"result must be a {names}; got {type(result).__name__}.")
    if hasattr(result, "status") and result.status.code.ndim:
        raise ValueError("result is a batch. Pick one with jax.tree.map(lambda a: a[k], result).")
