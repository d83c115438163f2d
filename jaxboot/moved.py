"""Module paths that have no file: two short public ones, and those that the pickles of earlier releases name."""

import sys

from jaxboot.inference.resampling.design import Design, Source
from jaxboot.statistics.grouped import Contrast
from jaxboot.statistics.statistic import Part, Then

_MODULES = {
    **{name: f"data.{name}" for name in ("columns", "endings", "fields", "grouping", "labels", "sample")},
    "distributions": "models.distributions",
    "exact": "inference.exact",
    "inference.bands": "inference.curves.bands",
    "inference.bootstrap": "inference.resampling.bootstrap",
    "inference.compare": "inference.groups.compare",
    "inference.curve": "inference.curves.kaplan_meier",
    "inference.double": "inference.resampling.double",
    "inference.fit": "inference.regression.fit",
    "inference.influence": "inference.resampling.influence",
    "inference.jackknife": "inference.resampling.jackknife",
    "inference.units": "inference.resampling.units",
    "inference.widths": "inference.curves.widths",
    "schemes.curves": "schemes.lifetimes",
    "statistics.base": "statistics.statistic",
    "statistics.curve": "statistics.survival",
    "studies.designs": "studies.censoring",
}
_CLASSES = {
    "inference.resampling": {"Recipe": Design, "Source": Source},
    "statistics.combine": {"Contrast": Contrast, "Part": Part, "Then": Then},
}


def install() -> None:
    sys.modules.update({f"jaxboot.{old}": sys.modules[f"jaxboot.{new}"] for old, new in _MODULES.items()})
    for module, classes in _CLASSES.items():
        vars(sys.modules[f"jaxboot.{module}"]).update(classes)
