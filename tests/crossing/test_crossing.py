"""The seeded part of the crossing, which touches every design and every method."""

import zlib

import pytest

from tests.crossing.cross import Tables, cross, judge
from tests.crossing.designs import DESIGNS
from tests.crossing.methods import METHODS
from tests.crossing.reasons import REASONS

PROGRAMS = sorted({method.program for method in METHODS} - {None})


def assert_hold(design, methods):
    tables = Tables(design)
    failures = [f"{method.name}: {failure}" for method in methods for failure in judge(cross(tables, method))[0]]
    assert not failures, "\n".join([f"In the design {design.name!r}:", *failures])


def refusals(design, methods):
    refusing = [reason for reason in REASONS if reason.kind == "refuses"]
    return sum(any(reason.concerns(design.name, method.name) for reason in refusing) for method in methods)


@pytest.mark.parametrize("design", DESIGNS, ids=lambda design: design.name)
def test_a_design_by_the_methods_that_compile_nothing(design):
    assert_hold(design, [method for method in METHODS if method.program is None])


@pytest.mark.parametrize("program", PROGRAMS)
def test_the_methods_of_a_program_by_one_design(program):
    """The design is drawn from those that the methods refuse least. A new design changes few of the draws."""
    methods = [method for method in METHODS if method.program == program]
    design = min(DESIGNS, key=lambda one: (refusals(one, methods), zlib.crc32(f"{one.name} by {program}".encode())))
    assert_hold(design, methods)
