"""The exact bootstrap of Hutson (2002), which has no simulation error.

Its model is `n` uncensored draws from the closed Kaplan-Meier curve. That is not the limit of Efron's bootstrap: it
ignores the information lost to censoring, and so is narrower for censored data.
"""

from jaxboot.inference.exact.contrasts import contrast
from jaxboot.inference.exact.covariance import quantile_covariance
from jaxboot.inference.exact.single import Exact, mean, moment, quantile, survival

__all__ = ["Exact", "contrast", "mean", "moment", "quantile", "quantile_covariance", "survival"]
