"""Which table a result shows."""

from typing import Any

from jaxboot.display import (  # noqa: F401 (each adds its tables to `views.tabled`)
    contrast_views,
    curve_views,
    model_views,
    performance_views,
    stopping_views,
    study_views,
    views,
)
from jaxboot.display.names import is_stack
from jaxboot.display.table import Table
from jaxboot.errors import InputError, muted


def overview(result: object) -> Table:
    """The table that printing shows. The call that made the result has already given its warnings."""
    if is_stack(result):
        return Table(f"A stack of {type(result).__name__} results: read their fields, or map a method over them.", {})
    with muted():
        return views.tabled(result)


def table_of(result: object, *args: Any, **options: Any) -> Table:
    """The table with the interval that these arguments ask for."""
    if is_stack(result):
        raise InputError("This is a stack of results. Return the fields that you need from the mapped function.")
    return views.tabled(result, *args, **options)
