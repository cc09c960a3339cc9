"""The catalogue: a file for each family or construction."""
