"""The Z-estimator, and the methods that reduce to it."""
