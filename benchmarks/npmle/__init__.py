"""Benchmarks of the NPMLE."""
