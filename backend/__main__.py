"""`python -m backend` is `ictal`; the launcher starts its processes this way."""

import sys

from backend.cli import main

if __name__ == "__main__":
    sys.exit(main())
