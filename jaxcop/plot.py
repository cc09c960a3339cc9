"""Pictures of data and results. They need Matplotlib, from the `plot` extra.

Each function takes `ax=`, the axes to draw on, and returns them.
"""

from ._plots.data import contours, departures, pairs, pickands, tail_concentration
from ._plots.results import comparison, dependogram, distribution, heatmap
from ._plots.searches import change_point

__all__ = [
    "change_point",
    "comparison",
    "contours",
    "departures",
    "dependogram",
    "distribution",
    "heatmap",
    "pairs",
    "pickands",
    "tail_concentration",
]
