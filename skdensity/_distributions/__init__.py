"""One-dimensional distributions in batches, and their adapter to SciPy."""
