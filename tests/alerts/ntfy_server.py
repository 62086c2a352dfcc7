"""The real ntfy server, fetched from conda-forge as the launcher fetches its own programs."""

import asyncio
import os
import shutil
import subprocess
import sys
from pathlib import Path


def find(cache):
    """The server's path, or None if it can neither be fetched nor found."""
    program = cache / "ntfy" / "bin" / "ntfy"
    if not program.exists():
        # In a process of its own, since the solver's threads would outlive the job.
        subprocess.run([sys.executable, __file__, cache], timeout=150, capture_output=True)
    return program if program.exists() else None


async def _install(cache):
    import rattler

    records = await rattler.solve(
        ["conda-forge"],
        ["ntfy 2.*"],
        gateway=rattler.Gateway(cache_dir=cache / "downloads" / "index"),
        virtual_packages=rattler.VirtualPackage.detect(),
    )
    packages = cache / "downloads" / "packages"
    await rattler.install(records, cache / "ntfy", cache_dir=packages, show_progress=False)
    shutil.rmtree(cache / "downloads")


if __name__ == "__main__":
    asyncio.run(_install(Path(sys.argv[1])))
    os._exit(0)
