"""The loader's process, which only `ictal up` starts."""

import gc
import sys

from backend import cli
from operations.launcher import linux
from operations.launcher.loader import forking, preloading
from operations.launcher.loader.snapshot import Snapshot


def main() -> int:
    cli.prepare_interpreter()
    # A collection would leave gaps in the shared pages, and a process that filled one would get a
    # copy of the whole page.
    gc.disable()
    snapshot = Snapshot()
    preloading.load()
    snapshot.note_code()
    linux.set_title("ictal loader")
    gc.freeze()  # Otherwise each process's collector would write to, and so copy, every page.
    gc.enable()
    request = forking.serve()
    return forking.run(request, snapshot) if request else 0


if __name__ == "__main__":
    sys.exit(main())
