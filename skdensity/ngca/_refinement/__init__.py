"""Refinement of a subspace by likelihood, and the densities that it fits to the scores."""
