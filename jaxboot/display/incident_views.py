"""The table of a grid's incidents."""

from jaxboot.display.study_views import _plain
from jaxboot.display.table import Table, stacked
from jaxboot.display.views import tabled
from jaxboot.studies.explanation import Incidents


@tabled.register
def _incidents(result: Incidents) -> Table:
    if not result.rows:
        return Table("No trial had an incident.", {"cause": [], "trials": [], "first_trial": []})
    parts = [
        (_plain(result.scenarios[scenario]), Table("", {"cause": [cause], "trials": [trials], "first_trial": [first]}))
        for scenario, cause, trials, first in result.rows
    ]
    return stacked("Trials that a plain call would have refused or warned of", parts)
