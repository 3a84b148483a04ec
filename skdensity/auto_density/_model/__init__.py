"""The fitted distribution of a table, and what can be computed from it."""
