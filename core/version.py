"""The version of Ictal that is installed."""

from importlib import metadata


def version() -> str:
    try:
        return metadata.version("ictal")
    except metadata.PackageNotFoundError:
        return "(a checkout that is not installed)"
