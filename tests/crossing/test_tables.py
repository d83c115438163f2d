"""The tables are complete, and their entries mean something."""

import inspect
import typing

import jaxboot as jb
from jaxboot import annotations
from tests.crossing.designs import DESIGNS
from tests.crossing.methods import METHODS
from tests.crossing.reasons import EXEMPT, REASONS

NOT_CROSSED = {
    "they make data or studies, and read no sample": [
        "simulate", "score_weight", "censored_share", "censoring_for", "study", "replay", "read_checkpoint",
        "coverage", "width_ratios", "Coverage.plot", "CoverageGrid.plot", "Grid.plot", "Power.plot", "PowerGrid.plot",
        "WidthRatios.plot", "Grid.coverage", "Grid.power", "performance", "sample_size", "trials_needed",
        "Grid.performance", "Performance.plot", "PerformanceGrid.plot", "PowerGrid.sample_size", "SampleSize.plot",
        "enroll", "boundaries", "sequential", "Grid.sequential", "Sequential.plot", "SequentialGrid.plot",
    ],
    "they are parts of the methods that are crossed": [
        "estimate", "counts", "newton", "exact.moment", "exact.quantile_covariance",
    ],
    "they are bounds and levels, and no confidence limits": [
        "Turnbull.bounds", "Turnbull.quantile", "DoubleBootstrap.calibrated_levels",
    ],
}  # fmt: skip


def public_functions():
    for prefix, module in (("", jb), ("schemes.", jb.schemes), ("exact.", jb.exact)):
        members = {name: inspect.unwrap(getattr(module, name)) for name in module.__all__}
        yield from (prefix + name for name, member in members.items() if inspect.isfunction(member))


def public_options():
    for choice in ("Method", "BandKind", "Critical", "FamilyName", "Ties", "Adjustment"):
        yield from typing.get_args(getattr(annotations, choice))


def public_methods():
    """Each result's plot, and those of its methods that give limits, a p-value or a further result."""
    classes = [getattr(module, name) for module in (jb, jb.exact) for name in module.__all__]
    classes = [found for found in classes if inspect.isclass(found) and hasattr(found, "to_frame")]
    for owner in classes:
        if hasattr(owner, "plot"):
            yield f"{owner.__name__}.plot"
        for name, member in vars(owner).items():
            if inspect.isfunction(member) and not name.startswith("_"):
                gives = inspect.signature(member).return_annotation
                if name == "p_value" or (typing.get_origin(gives) or gives) in classes:
                    yield f"{owner.__name__}.{name}"


def test_every_public_statistic_scheme_interval_test_and_plot_is_crossed():
    public = {*public_functions(), *public_options(), *public_methods()}
    covered = {name for method in METHODS for name in method.covers}
    left_out = {name for names in NOT_CROSSED.values() for name in names}
    assert not public - covered - left_out, "Add these to tests/crossing/methods.py or statistics.py."
    assert left_out <= public - covered


def test_names_are_distinct():
    for table in (DESIGNS, METHODS):
        assert len({row.name for row in table}) == len(table)


def test_every_pattern_of_a_reason_names_a_design_or_a_method():
    for entry in (*REASONS, *EXEMPT):
        assert not entry.idle_patterns([design.name for design in DESIGNS], [method.name for method in METHODS]), entry
