"""Finding the strings that a contact can be sent or shown."""

import ast
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from django.utils.translation.template import templatize

ROOT = Path(__file__).parents[2]
_SEARCHED = ("alerts", "biosignals/reasons.py", "detection/attachments", "patients", "protection")
#: Only the care team's pages show the strings of these files.
_NOT_FOR_CONTACTS = {
    "alerts/escalation/notices.py",
    "alerts/escalation/preview.py",
    "alerts/phone_numbers.py",
}
_FUNCTION = re.compile(r"_|(?P<plural>n)?(?P<context>p)?gettext(_lazy|_noop)?")
_STRING = r"""u?(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")"""


class Message(NamedTuple):
    """A string in English, as a catalogue knows it."""

    context: str
    text: str
    plural: str = ""


def messages() -> dict[Message, str]:
    """Each string, with the first file that has it."""
    found: dict[Message, str] = {}
    for searched in _SEARCHED:
        for path in sorted([ROOT / searched, *(ROOT / searched).rglob("*")]):
            name = path.relative_to(ROOT).as_posix()
            if path.suffix in (".py", ".html", ".txt") and name not in _NOT_FOR_CONTACTS:
                for message in _in_file(path):
                    found.setdefault(message, name)
    return found


def _in_file(path: Path) -> Iterator[Message]:
    source = path.read_text(encoding="utf-8")
    if path.suffix == ".py":
        calls = _in_python(source) if "gettext" in source else []
    else:
        # This is how Django's makemessages turns a template's tags into calls of gettext.
        found = re.findall(rf"\b(n?p?gettext|_)\(((?:{_STRING}(?:, )?)+)", templatize(source))
        calls = [(function, ast.literal_eval(f"[{texts}]")) for function, texts in found]
    for function, texts in calls:
        if texts and (kind := _FUNCTION.fullmatch(function)):
            context = texts.pop(0) if kind["context"] else ""
            yield Message(context, texts[0], texts[1] if kind["plural"] else "")


def _in_python(source: str) -> list[tuple[str, list[str]]]:
    """Each call's function and its literal strings, in the order of the source."""
    calls = [node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Call)]
    return [
        (
            getattr(call.func, "id", None) or getattr(call.func, "attr", ""),
            [str(each.value) for each in call.args if isinstance(each, ast.Constant)],
        )
        for call in sorted(calls, key=lambda call: (call.lineno, call.col_offset))
    ]
