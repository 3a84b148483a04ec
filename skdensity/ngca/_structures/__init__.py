"""The kinds of structure that a fit can be asked for, besides any: groups, and outliers."""
