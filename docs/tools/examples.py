"""python -m docs.tools.examples PAGE ...: run the examples of some pages, and draw their figures again."""

import doctest
import re
import shlex
import shutil
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

import jax
import matplotlib.pyplot as plt

from jaxboot.cli import main

ROOT = Path(__file__).parents[2]
_BLOCK = re.compile(r"(?ms)^```(\w+)\n(.*?)^```(?:\n\n!\[[^\]]*\]\(([^)]+)\))?")


def run(page: Path, *, draw: bool = False) -> None:
    """Run a page's `python` blocks in order, its `pycon` blocks as doctests, and its `jaxboot` commands.

    A picture that follows a block is that block's last figure.
    """
    names: dict[str, object] = {}
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for data in ("jaxboot/datasets", "docs/examples"):
            shutil.copytree(ROOT / data, data)
        for language, code, picture in _BLOCK.findall(page.read_text("utf-8")):
            if language == "python":
                with jax.numpy_dtype_promotion("standard"):  # which optax's Adam needs
                    exec(compile(code, page.name, "exec"), names)
            elif language == "pycon":
                example = doctest.DocTestParser().get_doctest(code, names, page.name, None, 0)
                assert not doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example, clear_globs=False).failed
                names.update(example.globs)
            for line in re.findall(r"(?m)^jaxboot (.*)", code.replace("\\\n", "")) if language == "sh" else ():
                assert main(shlex.split(line)) == 0
            if picture:
                assert plt.get_fignums(), f"Nothing was drawn for {picture}."
                plt.savefig(page.parent / picture if draw else "figure.png", dpi=100 if draw else 20)
            plt.close("all")


if __name__ == "__main__":
    for name in sys.argv[1:]:
        run(Path(name).resolve(), draw=True)
