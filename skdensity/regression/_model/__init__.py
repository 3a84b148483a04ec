"""A fitted conditional distribution: what it stores, and what it says of new rows."""
