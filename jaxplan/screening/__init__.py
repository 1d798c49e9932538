"""Finding and mending faulty reports before the fit. Nothing here imports JAX."""
