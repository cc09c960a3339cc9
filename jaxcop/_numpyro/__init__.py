"""The bridge to NumPyro."""
