"""The steps of a fit, from held-out predictions to the stack."""
