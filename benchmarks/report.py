"""What the benchmarks share: a description of the machine, and tables that are written into the docs."""

import os
import platform
import re
from pathlib import Path

import jax

ROOT = Path(__file__).parents[1]


def machine() -> str:
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    device = jax.devices()[0]
    accelerator = "no GPU" if device.platform == "cpu" else f"{jax.device_count()} x {device.device_kind}"
    processor = named[1] if named else platform.processor()
    versions = f"Python {platform.python_version()}, JAX {jax.__version__}"
    return f"{os.cpu_count()} cores of {processor}, {accelerator}, {versions}"


def markdown(header: list[str], rows: list[list[str]]) -> str:
    return "\n".join("| " + " | ".join(map(str, row)) + " |" for row in [header, ["---"] * len(header), *rows])


def publish(page: str, name: str, text: str) -> None:
    """Replace what stands between `<!-- name -->` and `<!-- end -->` in a docs page."""
    path = ROOT / "docs" / page
    new, found = re.subn(
        rf"(?s)(<!-- {name} -->\n).*?(<!-- end -->)", lambda m: f"{m[1]}{text}\n{m[2]}", path.read_text()
    )
    if found != 1:
        raise SystemExit(f"{path} has no place marked {name!r}.")
    path.write_text(new)
