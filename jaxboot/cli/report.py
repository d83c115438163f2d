"""What the command prints and draws."""

import dataclasses
import json
import math
from collections.abc import Callable
from typing import TYPE_CHECKING

from jaxboot.display.table import Table, json_value, printable
from jaxboot.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclasses.dataclass
class Report:
    headline: str
    facts: dict[str, object]
    tables: dict[str, Table]
    closing: str = ""

    def text(self) -> str:
        return "\n\n".join(
            filter(None, [printable(self.headline), *(t.text(math.inf) for t in self.tables.values()), self.closing])
        )

    def json(self, cautions: list[str]) -> str:
        facts = {name: json_value(value) for name, value in self.facts.items()}
        tables = {name: table.records() for name, table in self.tables.items()}
        return json.dumps({**facts, **tables, "warnings": cautions}, indent=1, allow_nan=False)


def save_plot(path: str, *panels: Callable[["Axes"], object]) -> None:
    """Draw the panels side by side, with no window."""
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise InputError("--plot needs matplotlib. Install it, or jaxboot's 'plot' extra.") from None
    figure = Figure(figsize=(6.4 * len(panels), 4.6), layout="constrained")
    for draw, ax in zip(panels, figure.subplots(1, len(panels), squeeze=False)[0]):
        ax.spines[["top", "right"]].set_visible(False)
        draw(ax)
    try:
        figure.savefig(path, dpi=120)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"Cannot save the plot to {path}: {getattr(error, 'strerror', None) or error}.") from None
