"""Resampling schemes: ways to draw rows of weights. Every statistic works with every scheme."""

from jaxboot.schemes.base import Scheme
from jaxboot.schemes.lifetimes import conditional, fixed_censoring, product_limit
from jaxboot.schemes.rows import bayesian, case
from jaxboot.schemes.surveys import survey

__all__ = ["Scheme", "bayesian", "case", "conditional", "fixed_censoring", "product_limit", "survey"]
