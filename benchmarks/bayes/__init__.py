"""Benchmarks of empirical Bayes."""
