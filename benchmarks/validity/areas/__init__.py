"""A module for each area of the library. Each has a list of `STUDIES`."""
