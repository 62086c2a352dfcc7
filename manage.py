#!/usr/bin/env python
"""The same commands as `ictal`."""

import sys

from backend.cli import main

if __name__ == "__main__":
    sys.exit(main())
