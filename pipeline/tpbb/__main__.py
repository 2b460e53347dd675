"""`python -m tpbb` runs the command `tpbb`."""

import sys

from tpbb.cli import main

if __name__ == "__main__":
    sys.exit(main())
