"""Paths that are not where the code is: two short public ones, and those that the pickles of earlier releases name."""

import sys

from jaxboot.inference.regression.fitting import fit
from jaxboot.inference.resampling.deletions import Shape
from jaxboot.inference.resampling.design import Design, Source
from jaxboot.inference.resampling.model_design import ModelDesign
from jaxboot.inference.resampling.nested import Calibration
from jaxboot.schemes.by_group import _WithinUnlessSpanned
from jaxboot.statistics.grouped import Contrast
from jaxboot.statistics.optimism import Optimism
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
_NAMES: dict[str, dict[str, object]] = {
    "inference.groups.compare": {"_WithinUnlessSpanned": _WithinUnlessSpanned},
    "inference.regression.fit": {"fit": fit},
    "inference.regression.validation": {"Optimism": Optimism},
    "inference.resampling": {"Recipe": Design, "Source": Source},
    "inference.resampling.double": {"Calibration": Calibration},
    "inference.resampling.jackknife": {"Shape": Shape},
    "inference.resampling.modelled": {"ModelDesign": ModelDesign},
    "statistics.combine": {"Contrast": Contrast, "Part": Part, "Then": Then},
}
"""What a module held when it was released, and another holds now."""


def install() -> None:
    sys.modules.update({f"jaxboot.{old}": sys.modules[f"jaxboot.{new}"] for old, new in _MODULES.items()})
    vars(sys.modules["jaxboot"]).update({old: sys.modules[f"jaxboot.{old}"] for old in _MODULES if "." not in old})
    for module, names in _NAMES.items():
        vars(sys.modules[f"jaxboot.{module}"]).update(names)
