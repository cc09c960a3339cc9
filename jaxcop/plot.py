"""Pictures of data and results. They need Matplotlib, from the `plot` extra.

Each function takes `ax=`, the axes to draw on, and returns them.
"""

from ._plots.data import contours, departures, pairs, pickands, tail_concentration
from ._plots.fits import dynamics, margins
from ._plots.results import change_point, comparison, dependogram, distribution, heatmap

__all__ = [
    "change_point",
    "comparison",
    "contours",
    "departures",
    "dependogram",
    "distribution",
    "dynamics",
    "heatmap",
    "margins",
    "pairs",
    "pickands",
    "tail_concentration",
]
