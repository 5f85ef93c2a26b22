"""`python -m ofdma_experiments` is the `ofdma-gym` command."""

import sys

from ofdma_experiments.cli import main

if __name__ == "__main__":
    sys.exit(main())
