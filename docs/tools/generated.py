"""A MkDocs hook that adds the README, the notebooks and a page for each public name to the site."""

import base64
import inspect
import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File

import jaxboot as jb

ROOT = Path(__file__).parents[2]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))


def _public(module: Any = jb, prefix: str = "") -> Iterator[tuple[str, str]]:
    """Each public name, and where it is defined."""
    for name in sorted(module.__all__, key=str.lower):
        value = getattr(module, name)
        if inspect.ismodule(value):
            yield from _public(value, f"{name}.")
        elif callable(value):
            yield prefix + name, f"{value.__module__}.{value.__name__}"


def _page_of(name: str) -> str:
    """Classes have their own folder, since some file systems do not tell `Fit` from `fit`."""
    return f"api/{'classes/' * name.rpartition('.')[2][0].isupper()}{name}.md"


def _notebook(path: Path) -> Iterator[tuple[str, str | bytes]]:
    """A notebook's page, with its saved outputs, and its pictures."""
    parts: list[str] = []
    for cell in json.loads(path.read_text("utf-8"))["cells"]:
        source = "".join(cell["source"])
        parts.append(f"```python\n{source}\n```" if cell["cell_type"] == "code" else source.replace("../docs/", "../"))
        for output in cell.get("outputs", ()):
            data = output.get("data", {"text/plain": output.get("text", "")})
            if "image/png" in data:
                picture = f"{path.stem}-{len(parts)}.png"
                yield f"notebooks/{picture}", base64.b64decode(data["image/png"])
                parts.append(f"![The figure that this code draws]({picture})")
            else:
                parts.append(f"```text\n{''.join(data['text/plain']).rstrip()}\n```")
    yield f"notebooks/{path.stem}.md", "\n\n".join(parts)


def on_config(config: Any) -> None:
    names = [{name: _page_of(name)} for name, _ in _public()]
    lists = {"Notebooks": [f"notebooks/{path.stem}.md" for path in NOTEBOOKS], "API": names}
    config.nav = [{title: lists.get(title, pages) for title, pages in entry.items()} for entry in config.nav]


def on_files(files: Any, config: Any) -> None:
    pages: dict[str, Any] = {}
    for page, source in {"index.md": "README.md", "contributing.md": "CONTRIBUTING.md"}.items():
        pages[page] = (
            (ROOT / source).read_text("utf-8").replace("](docs/", "](").replace("](CONTRIBUTING", "](contributing")
        )
    pages["CITATION.cff"] = (ROOT / "CITATION.cff").read_bytes()
    pages |= {name: content for path in NOTEBOOKS for name, content in _notebook(path)}
    pages |= {_page_of(name): f"::: {place}\n    options:\n      heading: jb.{name}\n" for name, place in _public()}
    for name, content in pages.items():
        files.append(File.generated(config, name, content=content))


def on_page_markdown(markdown: str, **_: Any) -> str:
    return re.sub(r"\]\((?:\.\./)?(notebooks/[\w-]+)\.ipynb\)", r"](\1.md)", markdown)
