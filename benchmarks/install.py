"""The size of a plain installation: ``make bench ARGS=install``.

It builds the wheel, and installs it with pip in a new virtual environment, at the pinned versions.
Sizes are of the disk that is used, as ``du -m`` gives them, with the bytecode and pip itself.
"""

import subprocess
import sys
import tempfile
from collections.abc import Iterable
from importlib.metadata import distributions
from pathlib import Path

ROOT = Path(__file__).parent.parent
_LARGEST = 10


def measure() -> dict[str, object]:
    """The size of an installation from the wheel, with pip, in a new virtual environment."""
    with tempfile.TemporaryDirectory() as folder:
        environment = _install(Path(folder))
        (packages,) = environment.glob("lib/python*/site-packages")
        sizes = {
            package.name: _megabytes(Path(file.locate()) for file in package.files or ())
            for package in distributions(path=[str(packages)])
        }
        largest = sorted(sizes.items(), key=lambda item: -item[1])[:_LARGEST]
        size = _megabytes(environment.rglob("*"))
    tools = sum(sizes.get(name, 0) for name in ("pip", "setuptools"))
    return {"MB": size, "MB without pip and setuptools": size - tools, "largest": dict(largest)}


def _install(folder: Path) -> Path:
    environment = folder / "venv"
    _run("pip", "wheel", "--no-deps", "--wheel-dir", folder, ROOT)
    (wheel,) = folder.glob("*.whl")
    _run("venv", environment)
    pins = ROOT / "constraints.txt"
    _run(
        "pip",
        "install",
        "--compile",
        "--constraint",
        pins,
        wheel,
        python=environment / "bin/python",
    )
    return environment


def _run(module: str, *arguments: str | Path, python: str | Path = sys.executable) -> None:
    done = subprocess.run([python, "-m", module, *arguments], capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"{module} failed:\n{done.stdout[-2000:]}{done.stderr[-2000:]}")


def _megabytes(paths: Iterable[Path]) -> int:
    return round(sum(path.lstat().st_blocks for path in paths) * 512 / 2**20)
