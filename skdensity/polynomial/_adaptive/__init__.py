"""The adaptive base: a base fitted to the column, times a polynomial in its cdf."""
