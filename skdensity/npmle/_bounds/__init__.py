"""Confidence bounds on posterior means: the priors that a sample allows, and their extremes."""
