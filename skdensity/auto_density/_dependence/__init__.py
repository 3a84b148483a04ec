"""Normal mixtures on the latent scores of a table: their probabilities, and their fit."""
