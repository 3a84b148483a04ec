"""Benchmarks of NGCA."""
