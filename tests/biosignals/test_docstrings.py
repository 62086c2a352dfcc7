"""What `biosignals` and `ictal_client` export is documented, in NumPy's style."""

import inspect
import re
from dataclasses import fields
from enum import EnumType

import pytest

import biosignals
import ictal_client
from biosignals.detector import Detector
from biosignals.files.options import Options

EXPORTED = [getattr(p, name) for p in (biosignals, ictal_client) for name in p.__all__]
CLASSES = [exported for exported in EXPORTED if inspect.isclass(exported)]
MEMBERS = [
    member.fget if isinstance(member, property) else member
    for exported in CLASSES
    for name, member in vars(exported).items()
    if name[0] != "_" and (inspect.isfunction(member) or isinstance(member, property))
]
PROPERTIES = [m.fget for c in CLASSES for m in vars(c).values() if isinstance(m, property)]


def section(documented, title):
    text = inspect.cleandoc(documented.__doc__ or "")
    found = re.search(rf"(?ms)^{title}\n-+\n(.*?)(?=^\w+\n-+$|\Z)", text)
    return found[1] if found else ""


def described(text):
    """The names of a section's entries. An entry counts only if a description follows it."""
    entries = re.findall(r"(?m)^\**(\w+(?:, \w+)*)(?: : .*)?\n    \S", text)
    return {name for entry in entries for name in entry.split(", ")}


@pytest.mark.parametrize("documented", EXPORTED + MEMBERS, ids=lambda d: d.__qualname__)
def test_every_parameter_and_result_is_documented(documented):
    assert documented.__doc__ and not documented.__doc__.startswith(f"{documented.__name__}(")
    if documented is biosignals.BadInput or documented in PROPERTIES:
        return
    if isinstance(documented, EnumType):
        assert described(section(documented, "Attributes")) == set(documented.__members__)
        return
    signature = inspect.signature(documented)
    text = section(documented, "Parameters") or section(documented, "Attributes")
    assert described(text) == set(signature.parameters) - {"self"}
    if inspect.isfunction(documented):
        assert bool(section(documented, "Returns")) == (signature.return_annotation is not None)


def test_every_attribute_of_a_detector_is_documented():
    assert described(section(Detector, "Attributes")) == set(Detector.__annotations__)


def test_every_option_of_read_is_documented():
    options = inspect.cleandoc(section(biosignals.read, "Parameters").partition("**options")[2])
    assert described(options) == {field.name for field in fields(Options)}
