"""The rows of a fit: ordered, cut into blocks, summarised, and tabulated on grids."""
