"""A file per hypothesis, over one p-value and one set of norms."""
