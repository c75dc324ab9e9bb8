#!/usr/bin/env python3
"""The BIDS App's entry point; the same as the `tractpath` command."""

import sys

from bidsapp.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
