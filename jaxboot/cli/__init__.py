"""The `jaxboot` command."""

import os
import sys
import warnings
from collections.abc import Sequence
from contextlib import nullcontext

from jaxboot.cli import analysis, example
from jaxboot.cli.advice import in_options
from jaxboot.cli.options import parse
from jaxboot.cli.sheet import TOO_LARGE
from jaxboot.display.table import printable
from jaxboot.engine import cache
from jaxboot.engine.progress import Terminal
from jaxboot.errors import InferenceWarning, InputError


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command. The exit status is 0, 2 for bad input, or 130 after Ctrl-C."""
    options = parse(argv)
    try:
        with warnings.catch_warnings(record=True) as caught, cache.turned_off() if options.no_cache else nullcontext():
            warnings.simplefilter("always", InferenceWarning)
            report = example.run(options) if options.file is None else analysis.run(options)
        said = dict.fromkeys(str(item.message) for item in caught if item.category is InferenceWarning)
        cautions = [in_options(message, options.file) for message in said]
        for caution in cautions:
            print(f"jaxboot: warning: {printable(caution)}", file=Terminal())
        output = report.json(cautions) if options.json else report.text()
        encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
        print(output.encode(encoding, "backslashreplace").decode(encoding), flush=True)
    except InputError as error:
        print(f"jaxboot: error: {printable(in_options(str(error), options.file))}", file=Terminal())
        return 2
    except MemoryError:
        print(f"jaxboot: error: The memory ran out. {TOO_LARGE}", file=Terminal())
        return 2
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return 0
