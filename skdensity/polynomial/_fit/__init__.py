"""How one column is fitted: the searches over degree and base, the solvers, the certificate."""
