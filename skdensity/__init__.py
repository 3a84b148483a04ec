"""Estimators for scikit-learn that rest on convex optimisation."""

__version__ = "0.1.0"
