"""Checks of what the manual says across estimators."""
