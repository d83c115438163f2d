"""Samples as releases 0.1.0 to 0.4.0 pickled them, with all fields side by side."""

from typing import Any

from jaxboot.data.layout import Coding, Layout


def migrated(state: dict[str, Any]) -> dict[str, object]:
    """A pickled sample's attributes, as they are today. A field that its release lacked gets its default."""
    if "_layout" in state:
        return state
    old = dict(state)
    layout = Layout(old.pop("order"), old.pop("joins"), old.pop("weighted"), multiplied=old.pop("_multiplied", False))
    coding = Coding(
        levels=old.pop("_levels"),
        ranks=old.pop("_ranks", {}),
        exact=old.pop("_exact", ()),
        absent=old.pop("_absent", ()),
        causes=old.pop("_causes", ()),
    )
    right_ends = old.pop("until", None)
    return {**old, "right_ends": right_ends, "_layout": layout, "_coding": coding}
