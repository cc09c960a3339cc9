"""Not a family: pickles from version 0.1 look here for classes that live in `_models`."""

from .._models.base import Margin, TailDependence

__all__ = ["Margin", "TailDependence"]
