"""The copula base class, the families and the empirical copulas."""
