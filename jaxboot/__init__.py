"""Resampling inference for censored and truncated lifetimes, in JAX.

A statistic is a pure function of a sample and a row of weights, and each method of inference is a choice of weights.
Importing jaxboot changes no JAX setting and starts no back end.
"""

import sys

from jaxboot import datasets, schemes
from jaxboot.errors import CheckpointError, InferenceWarning, InputError
from jaxboot.inference import exact
from jaxboot.inference.bands import Band, GoodnessOfFit
from jaxboot.inference.bootstrap import Bootstrap, bootstrap
from jaxboot.inference.compare import Comparison, compare
from jaxboot.inference.counts import counts
from jaxboot.inference.curve import Curve, kaplan_meier
from jaxboot.inference.double import DoubleBootstrap, double_bootstrap
from jaxboot.inference.fit import Fit, fit
from jaxboot.inference.influence import Influence, influence
from jaxboot.inference.jackknife import Jackknife, jackknife
from jaxboot.inference.resampling import estimate
from jaxboot.inference.result import Interval, plot_curves
from jaxboot.inference.widths import WidthRatios, width_ratios
from jaxboot.models import distributions
from jaxboot.models.newton import Status, newton
from jaxboot.sample import Sample
from jaxboot.statistics.base import Statistic
from jaxboot.statistics.curve import cumulative_hazard, harrell_davis, median, quantile, survival
from jaxboot.statistics.location import huber, mean, restricted_mean, trimmed_mean, winsorized_mean
from jaxboot.statistics.mle import mle
from jaxboot.studies.checkpoint import read_checkpoint
from jaxboot.studies.coverage import Coverage, coverage
from jaxboot.studies.designs import KoziolGreen, censored_share, censoring_for
from jaxboot.studies.grid import CoverageGrid, Grid
from jaxboot.studies.simulate import score_weight, simulate
from jaxboot.studies.study import study
from jaxboot.version import __version__

sys.modules.update({f"{__name__}.distributions": distributions, f"{__name__}.exact": exact})  # for `from ... import`

__all__ = [
    "Band", "Bootstrap", "CheckpointError", "Comparison", "Coverage", "CoverageGrid", "Curve", "DoubleBootstrap",
    "Fit", "GoodnessOfFit", "Grid", "InferenceWarning", "Influence", "InputError", "Interval", "Jackknife",
    "KoziolGreen", "Sample", "Statistic", "Status", "WidthRatios", "__version__", "bootstrap", "censored_share",
    "censoring_for", "compare", "counts", "coverage", "cumulative_hazard", "datasets", "distributions",
    "double_bootstrap", "estimate", "exact", "fit", "harrell_davis", "huber", "influence", "jackknife",
    "kaplan_meier", "mean", "median", "mle", "newton", "plot_curves", "quantile", "read_checkpoint",
    "restricted_mean", "schemes", "score_weight", "simulate", "study", "survival", "trimmed_mean", "width_ratios",
    "winsorized_mean",
]  # fmt: skip
