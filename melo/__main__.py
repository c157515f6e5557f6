"""python -m melo, which is the same as the command `melo`."""

import sys

from melo.run_all import main

if __name__ == "__main__":
    sys.exit(main())
