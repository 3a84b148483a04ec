"""Projection pursuit: the search for candidate subspaces."""
