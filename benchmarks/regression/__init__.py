"""Benchmarks of `DensityRegressor`."""
