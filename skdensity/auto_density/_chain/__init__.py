"""The chain: each column given those before it."""
