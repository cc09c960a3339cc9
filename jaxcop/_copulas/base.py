"""Names under which pickles of format 1 look for classes that live in `_models`."""

from .._models.base import Margin, TailDependence

__all__ = ["Margin", "TailDependence"]
