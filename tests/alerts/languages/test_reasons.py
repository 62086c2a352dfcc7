"""Every reason that Ictal makes can be translated, and nobody else's words are touched."""

import ast
import re

import pytest
from django.utils import translation

from alerts import languages, reasons
from alerts.translations.sources import ROOT
from biosignals.reasons import PHRASES
from ictal_client.osd import app_answer
from patients.models import Fault

VALUES = dict.fromkeys(["hz", "seconds", "minutes", "g", "value", "usual"], 12.0)
MAKERS = [
    *(ROOT / "biosignals/detectors").rglob("*.py"),
    *(ROOT / "detection/episodes").glob("*.py"),
    ROOT / "biosignals/local.py",
]
#: The place of the reason among the arguments of what takes one.
TAKERS = {"Verdict": 4, "Event": 4, "WarningSign": 2, "cue": 3, "instant": 1, "_Check": 1}
TAKERS |= {"_alarm": 2}


def literal_reasons(source):
    """The words in a module's own strings that can end up in a reason.

    From each place where a reason is given, this follows the module's variables and functions.
    """
    nodes = list(ast.walk(ast.parse(source)))
    defined, given = {}, []
    for node in nodes:
        if isinstance(node, ast.Assign | ast.AugAssign | ast.NamedExpr):
            for target in getattr(node, "targets", None) or [node.target]:
                pairs = [(target, node.value)]
                if isinstance(target, ast.Tuple) and isinstance(node.value, ast.Tuple):
                    pairs = zip(target.elts, node.value.elts, strict=False)
                for left, right in pairs:
                    defined.setdefault(name_of(left), []).append(right)
        elif isinstance(node, ast.FunctionDef) and node.returns:
            returned = [each.value for each in ast.walk(node) if isinstance(each, ast.Return)]
            if "str" in ast.unparse(node.returns):
                defined.setdefault(node.name, []).extend(filter(None, returned))
        elif isinstance(node, ast.Call):
            given += node.args[TAKERS.get(name_of(node.func), 99) :][:1]
            given += [each.value for each in node.keywords if each.arg == "reason"]
    given += defined.pop("reason", [])
    found = set()
    while given:
        node = given.pop()
        if isinstance(node, ast.Constant):
            found |= {node.value} if re.search("[a-z]{2}", str(node.value or "")) else set()
        elif isinstance(node, ast.Call):
            is_join = name_of(node.func) in ("join", "format")
            given += [node.func, *node.args] if is_join else defined.pop(name_of(node.func), [])
        elif isinstance(node, ast.IfExp):
            given += [node.body, node.orelse]
        elif isinstance(node, ast.Dict):
            given += node.values
        elif isinstance(node, ast.Subscript | ast.DictComp):
            given.append(node.value)
        elif isinstance(node, ast.Name):
            given += defined.pop(node.id, [])
        elif not isinstance(node, ast.Compare | ast.comprehension):
            given += ast.iter_child_nodes(node)
    return found


def name_of(node):
    if isinstance(node, ast.Subscript):
        return name_of(node.value)
    return getattr(node, "id", None) or getattr(node, "attr", "")


def test_no_reason_is_worded_outside_the_list_of_phrases():
    found = {str(path): literal_reasons(path.read_text(encoding="utf-8")) for path in MAKERS}
    assert len(found) > 20
    assert not any(found.values()), ("use biosignals/reasons.py", *filter(None, found.values()))


@pytest.mark.parametrize(
    "source",
    [
        'Verdict(1, ALARM, 1, 0, f"snoring{x}")',
        'Verdict(1, reason=reasons.A if x else "snoring")',
        'level, reason = 2, ", ".join([reasons.A, "snoring"])',
        'def why() -> str:\n  return "snoring"\nsigns[a] = why()\nVerdict(1, 2, 3, 4, signs[a])',
    ],
)
def test_a_reason_in_a_detectors_own_words_would_be_noticed(source):
    assert literal_reasons(source) == {"snoring"}


@pytest.mark.parametrize("language", ["en", *languages.SHIPPED])
def test_each_phrase_is_recognised_by_itself_and_among_others(language):
    def filled(phrase, translate):
        shaking = translate("shaking")
        return translate(phrase) % (VALUES | {"name": "Efua", "reason": shaking})

    with translation.override(language):
        for phrase in PHRASES:
            english, expected = filled(phrase, str), filled(phrase, translation.gettext)
            if "%(reason)s" not in phrase and "%(name)s" not in phrase:
                english += ", no sweating"
                expected += ", " + translation.gettext("no sweating")
            assert reasons.of_episode(english).replace("12,0", "12.0") == expected


def test_the_words_of_the_relay_for_openseizuredetector_are_phrases():
    words = {app_answer.cause({}), *(each for sign in app_answer._VITALS for each in sign[2:])}
    assert words <= set(PHRASES)


@pytest.mark.parametrize(
    ("stored", "german"),
    [
        ("shaking, sweating (up 2.5 µS), for 12 s", "Zucken, Schwitzen (plus 2,5 µS), für 12 s"),
        ("a fall, then lying still for 30 s", "ein Sturz, dann 30 s reglos gelegen"),
        (
            "the device detected a seizure (low oxygen, reported by OpenSeizureDetector)",
            "das Gerät hat einen Anfall erkannt "
            "(niedriger Sauerstoff, gemeldet von OpenSeizureDetector)",
        ),
        (
            "the device detected a seizure (shaking, v1.2 at 100%(x)s)",
            "das Gerät hat einen Anfall erkannt (shaking, v1.2 at 100%(x)s)",
        ),
        ("my own words", "my own words"),
    ],
)
def test_stored_reasons_are_translated_and_a_devices_own_text_is_kept(stored, german):
    with translation.override("de"):
        assert reasons.of_episode(stored) == german


@pytest.mark.parametrize(
    ("kind", "detail", "german"),
    [
        ("no_data", "Wrist has stopped sending data.", "Wrist sendet keine Daten mehr."),
        ("device", "Belt reports a fault: No. 3.", "Belt meldet eine Störung: No. 3."),
        ("clock", "Wrist has a clock that was never set.", "Die Uhr des Geräts geht falsch."),
    ],
)
def test_a_faults_detail_is_translated_or_told_by_its_kind(kind, detail, german):
    for language, expected in (("de", german), ("en", detail), ("sw", detail)):
        with translation.override(language):
            assert reasons.of_fault(detail, Fault(kind=kind)) == expected
