"""Solvers, quadrature, special functions and samplers. Knows no copulas."""
