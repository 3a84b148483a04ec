"""The paper's semidefinite relaxation, and the methods that solve it."""
