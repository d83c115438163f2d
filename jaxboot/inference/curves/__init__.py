"""Estimated curves, with their pointwise limits and bands."""
