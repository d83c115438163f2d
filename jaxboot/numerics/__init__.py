"""Special functions and root finding that run in NumPy or under a JAX transformation, with no use of scipy."""
