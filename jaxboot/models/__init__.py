"""Parametric lifetime distributions, their likelihood, and its solver."""
