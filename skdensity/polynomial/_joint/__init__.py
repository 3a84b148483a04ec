"""Joint densities of a few columns: a sum of squares times a multivariate normal."""
