"""The learners, whose predictions place the density. Each is stored as plain arrays."""
