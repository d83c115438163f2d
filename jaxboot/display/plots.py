"""Which plot goes with which result."""

from typing import Any

import numpy as np

from jaxboot.display import curve_plots, group_plots, model_plots, replicate_plots, study_plots
from jaxboot.display.names import is_stack
from jaxboot.errors import InputError, public
from jaxboot.inference.curves.aalen_johansen import Incidence, Incidences
from jaxboot.inference.curves.bands import Band
from jaxboot.inference.curves.kaplan_meier import Curve
from jaxboot.inference.curves.turnbull import Turnbull
from jaxboot.inference.curves.widths import WidthRatios
from jaxboot.inference.exact import Exact
from jaxboot.inference.groups.outcome import Test
from jaxboot.inference.regression.fit import Fit
from jaxboot.inference.regression.prediction import Prediction
from jaxboot.inference.regression.proportional import ProportionalHazards
from jaxboot.inference.regression.ranking import Ranking
from jaxboot.inference.regression.validation import Validation
from jaxboot.inference.resampling.bootstrap import Bootstrap
from jaxboot.inference.resampling.influence import Influence
from jaxboot.inference.resampling.jackknife import Jackknife
from jaxboot.studies.audit import Audit
from jaxboot.studies.coverage import Coverage
from jaxboot.studies.grid import CoverageGrid, Grid, PowerGrid
from jaxboot.studies.power import Power

_PLOTS: dict[Any, Any] = {
    Curve | Band | Incidence | Turnbull: curve_plots.groups,
    Incidences: curve_plots.incidences,
    Fit: model_plots.fit,
    Prediction: model_plots.prediction,
    ProportionalHazards: model_plots.proportional,
    Ranking: model_plots.ranking,
    Validation: model_plots.validation,
    WidthRatios: curve_plots.widths,
    Bootstrap: replicate_plots.bootstrap,
    Influence | Jackknife: replicate_plots.influence,
    Test: group_plots.test,
    Exact: replicate_plots.exact,
    Coverage: study_plots.coverage,
    CoverageGrid: study_plots.coverage_grid,
    Grid: study_plots.grid,
    Power: study_plots.power,
    PowerGrid: study_plots.power_grid,
    Audit: study_plots.audit,
}


@public
def plot_groups(given: Any, ax: Any, *, covariates: Any = (), **options: Any) -> Any:
    if np.size(covariates):
        return group_plots.adjusted(given, ax, covariates=covariates, **options)
    return curve_plots.groups(given, ax, **options)


@public
def plot(result: Any, ax: Any, **options: Any) -> Any:
    if is_stack(result):
        raise InputError("This is a stack of results. Plot one that was computed outside vmap or jb.study.")
    return next(draw for kind, draw in _PLOTS.items() if isinstance(result, kind))(result, ax, **options)
