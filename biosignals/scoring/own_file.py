"""Loading a researcher's detector from their own file, as in ``--detector mine.py:Mine``.

This runs the file, so only the command line may lead here: never a request or a stored setting.
"""

import sys
from functools import cache
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from types import ModuleType
from typing import Any

from biosignals.detector import Detector
from biosignals.errors import BadInput


def names_own_file(word: str) -> bool:
    """Whether a word after ``--detector`` begins with a Python file."""
    return word.partition(":")[0].endswith(".py")


def class_in(file: Path, name: str) -> type[Detector[Any]]:
    """The detector class called ``name`` in ``file``."""
    if not file.is_file():
        raise BadInput(f"{file}: no such file")
    module = _run(file.resolve())
    classes = {
        key: value
        for key, value in vars(module).items()
        if isinstance(value, type) and issubclass(value, Detector) and value is not Detector
    }
    if not classes:
        raise BadInput(f"{file} has no subclass of biosignals.Detector")
    if name not in classes:
        raise BadInput(f"name the class as {file}:CLASS, choosing from {', '.join(classes)}")
    if lacking := sorted(classes[name].__abstractmethods__):
        raise BadInput(f"{name} must define {' and '.join(lacking)}")
    return classes[name]


@cache
def _run(file: Path) -> ModuleType:
    """Run the file once in each process. An error in it keeps its traceback, for its author."""
    spec = spec_from_file_location(f"own_detector_{len(sys.modules)}", file)
    assert spec and spec.loader
    # Dataclasses and pydantic look a class's module up by name.
    module = sys.modules[spec.name] = module_from_spec(spec)
    # As when Python runs a script, it can import its neighbours. They come last, to hide nothing.
    sys.path.append(str(file.parent))
    spec.loader.exec_module(module)
    return module
