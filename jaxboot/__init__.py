"""Resampling inference for censored and truncated lifetimes, in JAX.

A statistic is a pure function of a sample and a row of weights, and each method of inference is a choice of weights.
Importing jaxboot changes no JAX setting and starts no back end.
"""

from jaxboot import datasets, moved, schemes
from jaxboot.data.sample import Sample
from jaxboot.engine import patches as _patches
from jaxboot.errors import CheckpointError, InferenceWarning, InputError
from jaxboot.inference import exact
from jaxboot.inference.curves.aalen_johansen import Incidence, Incidences, aalen_johansen
from jaxboot.inference.curves.bands import Band, GoodnessOfFit
from jaxboot.inference.curves.kaplan_meier import Curve, kaplan_meier
from jaxboot.inference.curves.turnbull import Turnbull, turnbull
from jaxboot.inference.curves.widths import WidthRatios, width_ratios
from jaxboot.inference.estimate import estimate
from jaxboot.inference.groups.by_influence import InfluenceComparison
from jaxboot.inference.groups.compare import Comparison, compare
from jaxboot.inference.groups.log_rank import log_rank
from jaxboot.inference.groups.max_combo import max_combo
from jaxboot.inference.groups.outcome import Test
from jaxboot.inference.groups.permutation import permutation_test
from jaxboot.inference.groups.spending import boundaries
from jaxboot.inference.regression.fit import Fit
from jaxboot.inference.regression.fitting import fit
from jaxboot.inference.regression.prediction import Prediction
from jaxboot.inference.regression.proportional import ProportionalHazards
from jaxboot.inference.regression.ranking import Ranking, rank_families
from jaxboot.inference.regression.validation import Validation, validate
from jaxboot.inference.resampling.bootstrap import Bootstrap, bootstrap
from jaxboot.inference.resampling.counts import counts
from jaxboot.inference.resampling.double import DoubleBootstrap, double_bootstrap
from jaxboot.inference.resampling.influence import Influence, influence
from jaxboot.inference.resampling.jackknife import Jackknife, jackknife
from jaxboot.inference.resampling.modelled import model_bootstrap
from jaxboot.inference.result import Interval, plot_curves
from jaxboot.models import distributions
from jaxboot.models.newton import Status, newton
from jaxboot.statistics.concordance import concordance
from jaxboot.statistics.cox import cox
from jaxboot.statistics.estimand import Estimand, Needs
from jaxboot.statistics.grouped import per_group
from jaxboot.statistics.incidence import cumulative_incidence, time_lost
from jaxboot.statistics.location import huber, mean, restricted_mean, trimmed_mean, winsorized_mean
from jaxboot.statistics.mle import mle
from jaxboot.statistics.statistic import Statistic
from jaxboot.statistics.survival import cumulative_hazard, harrell_davis, median, quantile, survival
from jaxboot.studies.audit import Audit, audit
from jaxboot.studies.censoring import KoziolGreen, censored_share, censoring_for
from jaxboot.studies.checkpoint import read_checkpoint
from jaxboot.studies.cohort import Cohort, enroll
from jaxboot.studies.coverage import Coverage, coverage
from jaxboot.studies.explanation import Incidents
from jaxboot.studies.grid import CoverageGrid, Grid, PowerGrid
from jaxboot.studies.performance import Performance, PerformanceGrid, performance
from jaxboot.studies.power import Power, power
from jaxboot.studies.power_curve import SampleSize
from jaxboot.studies.sample_size import sample_size
from jaxboot.studies.simulate import score_weight, simulate
from jaxboot.studies.stopping import Sequential, SequentialGrid, sequential
from jaxboot.studies.study import replay, study
from jaxboot.studies.trials_needed import trials_needed
from jaxboot.version import __version__

moved.install()
_patches.watch()

__all__ = [
    "Audit", "Band", "Bootstrap", "CheckpointError", "Cohort", "Comparison", "Coverage", "CoverageGrid", "Curve",
    "DoubleBootstrap", "Estimand", "Fit", "GoodnessOfFit", "Grid", "Incidence", "Incidences", "Incidents",
    "InferenceWarning", "Influence", "InfluenceComparison", "InputError", "Interval", "Jackknife", "KoziolGreen",
    "Needs", "Performance", "PerformanceGrid", "Power", "PowerGrid", "Prediction", "ProportionalHazards", "Ranking",
    "Sample", "SampleSize", "Sequential", "SequentialGrid", "Statistic", "Status", "Test", "Turnbull", "Validation",
    "WidthRatios", "__version__", "aalen_johansen", "audit", "bootstrap", "boundaries", "censored_share",
    "censoring_for", "compare", "concordance", "counts", "coverage", "cox", "cumulative_hazard", "cumulative_incidence",
    "datasets", "distributions", "double_bootstrap", "enroll", "estimate", "exact", "fit", "harrell_davis", "huber",
    "influence", "jackknife", "kaplan_meier", "log_rank", "max_combo", "mean", "median", "mle", "model_bootstrap",
    "newton", "per_group", "performance", "permutation_test", "plot_curves", "power", "quantile", "rank_families",
    "read_checkpoint", "replay", "restricted_mean", "sample_size", "schemes", "score_weight", "sequential", "simulate",
    "study", "survival", "time_lost", "trials_needed", "trimmed_mean", "turnbull", "validate", "width_ratios",
    "winsorized_mean",
]  # fmt: skip
