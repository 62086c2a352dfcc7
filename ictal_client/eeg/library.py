"""Loading BrainFlow, with an error that says what to do if it cannot be loaded."""

import platform
from importlib import resources
from typing import Any


def load() -> Any:
    """BrainFlow's ``board_shim`` module, with its native library loaded and its log off."""
    try:
        from brainflow import board_shim
    except ModuleNotFoundError as error:
        raise ValueError(
            f"reading a headband needs {error.name}, which is missing: "
            "install Ictal again with its extra, as ictal[eeg] or ictal-client[eeg]"
        ) from None
    # BrainFlow looks for its library beside a module, where Python 3.11 takes only a package. It
    # then falls back on pkg_resources, which setuptools no longer has.
    board_shim.files = lambda _: resources.files("brainflow")
    try:
        board_shim.BoardShim.disable_board_logger()
    except OSError as error:
        raise ValueError(
            f"BrainFlow's library does not load on this {platform.machine()} machine ({error}). "
            "On Linux its wheel is for x86-64 only: build BrainFlow from source for any other"
        ) from None
    return board_shim
