"""Margins and a copula, fitted together on the data's scale."""
