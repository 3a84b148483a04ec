"""How a prior is fitted: to one column, and then to several."""
