"""Comparisons of one commit of the library with another."""
