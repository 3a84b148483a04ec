"""Fitted densities: their values, probabilities, quantiles, moments and stored state."""
