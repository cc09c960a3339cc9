"""Copulas and joint laws in NumPyro's models. This needs NumPyro, from the `numpyro` extra."""

from ._numpyro.entry import distribution

__all__ = ["distribution"]
