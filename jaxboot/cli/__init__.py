"""The `jaxboot` command."""

import contextlib
import os
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path

import jax

from jaxboot.cli import analysis, example
from jaxboot.cli.options import parse
from jaxboot.display.table import printable
from jaxboot.errors import InferenceWarning, InputError


def _use_cache() -> None:
    """Keep compiled programs between runs, unless the user has set up JAX's cache already."""
    if jax.config.values["jax_compilation_cache_dir"]:
        return
    with contextlib.suppress(OSError, RuntimeError):  # no home folder, or a read-only one: just compile
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jaxboot"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if os.access(folder, os.W_OK):
            jax.config.update("jax_compilation_cache_dir", str(folder))
            jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command. The exit status is 0, 2 for bad input, or 130 after Ctrl-C."""
    options = parse(argv)
    if not options.no_cache:
        _use_cache()
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", InferenceWarning)
            report = example.run(options) if options.file is None else analysis.run(options)
        cautions = list(dict.fromkeys(str(item.message) for item in caught if item.category is InferenceWarning))
        for caution in cautions:
            print(f"jaxboot: warning: {printable(caution)}", file=sys.stderr)
        output = report.json(cautions) if options.json else report.text()
        encoding = sys.stdout.encoding or "utf-8"
        print(output.encode(encoding, "backslashreplace").decode(encoding), flush=True)
    except InputError as error:
        print(f"jaxboot: error: {printable(str(error))}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return 0
