"""What every estimator shares, and which knows no model. Import from its modules."""
