"""The fit of the dependence between the columns."""
