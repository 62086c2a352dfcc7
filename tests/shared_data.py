"""Where tests find real recordings, which are not part of the repository."""

import os
from pathlib import Path

import pytest

from tests.skips import NO_RECORDINGS

DATA = Path(os.environ.get("ICTAL_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))


def real(relative):
    """The path of a real recording or set. Skips the test when it is not here."""
    path = DATA / relative
    if not path.exists():
        pytest.skip(f"{NO_RECORDINGS} ({relative}): set ICTAL_TEST_DATA to their folder")
    return path
