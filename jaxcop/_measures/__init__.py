"""Measures of dependence, each with its influence."""
