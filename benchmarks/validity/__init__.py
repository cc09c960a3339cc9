"""The validity map: the level of each default test, and the coverage of each default interval."""
