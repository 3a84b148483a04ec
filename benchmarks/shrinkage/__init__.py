"""Benchmarks of shrinkage rules."""
