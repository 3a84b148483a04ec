"""The adaptive base: a base fitted to the column, times a polynomial in its distribution function.

`fit.py` runs the steps. benchmarks/density/_adaptive_constants.py shows what their constants
trade off, on other real columns and other seeds than the published benchmarks use.
"""
