"""Benchmarks of `bootstrap`."""
