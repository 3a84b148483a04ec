"""The solvers for the prior of highest likelihood. Other packages enter through `prior`."""
