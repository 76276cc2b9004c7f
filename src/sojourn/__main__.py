"""`python -m sojourn` is the `sojourn` command."""

import sys

from sojourn._cli import main

if __name__ == "__main__":
    sys.exit(main())
