"""The gradient function, which certifies a prior: its values, its bound, and its peaks."""
