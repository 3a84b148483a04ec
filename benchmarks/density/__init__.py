"""Benchmarks of densities of a column."""
