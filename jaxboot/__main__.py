"""`python -m jaxboot`."""

import sys

from jaxboot.cli import main

if __name__ == "__main__":
    sys.exit(main())
