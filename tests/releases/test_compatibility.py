"""The recorder and the comparison together catch each kind of break, and let additions pass."""

import json
from argparse import ArgumentParser
from pathlib import Path

import pytest
from django.urls import path
from django.views.decorators.cache import never_cache
from django.views.decorators.http import require_http_methods

from tests.releases import surface
from tests.releases.compatibility import breaks


def test_the_loss_of_any_recorded_fact_is_named():
    release = json.loads(Path(__file__).with_name("7364e7d.json").read_text())
    assert breaks(release, release) == []
    assert breaks(release, {}) == [f"{subject} is gone" for subject in release]
    lost = [f"{subject}: {name} is gone" for subject in release for name in release[subject]]
    assert breaks(release, {subject: {} for subject in release}) == lost


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (lambda a, b=1, c=2, *, d=3: 0, []),
        (lambda a=0, b=1: 0, []),
        (lambda a: 0, ["b is gone"]),
        (lambda a, c=1: 0, ["b is gone"]),
        (lambda a, b: 0, ["b is now required"]),
        (lambda a, b=1, *, c: 0, ["c is new and required"]),
        (lambda a, b=2: 0, ["b has changed its default from 1 to 2"]),
        (lambda a, c=0, b=1: 0, ["b has changed its position from 1 to 2"]),
        (lambda a, *, b=1: 0, ["b has lost its position"]),
        (lambda a, /, b=1: 0, ["a has lost its keyword"]),
    ],
)
def test_signatures(function, expected):
    old, new = surface.signature(lambda a, b=1: 0), surface.signature(function)
    assert breaks({"f": old}, {"f": new}) == [f"f: {each}" for each in expected]


ARGUMENTS = {"patient": {}, "files": {"nargs": "+"}, "--zone": {}, "--as": {"choices": ["a", "b"]}}


def command(arguments):
    parser = ArgumentParser()
    for name, details in arguments.items():
        if details is not None:
            parser.add_argument(name, **details)
    return surface.command("run", parser)


@pytest.mark.parametrize(
    ("changed", "expected"),
    [
        ({"--new": {}, "more": {"nargs": "?"}, "--as": {"choices": ["c", "b", "a"]}}, []),
        ({"--as": {}}, []),
        ({"--zone": None}, ["--zone is gone"]),
        ({"--zone": {"required": True}}, ["--zone is now required"]),
        ({"--new": {"required": True}}, ["--new is new and required"]),
        ({"more": {}}, ["more is new and required"]),
        ({"--as": {"choices": ["a"]}}, ["--as has lost ['b'] from its choices"]),
        ({"--zone": {"choices": ["UTC"]}}, ["--zone is now limited to ['UTC']"]),
        ({"files": {}}, ["files has lost ['many'] from its takes"]),
    ],
)
def test_commands(changed, expected):
    found = breaks(command(ARGUMENTS), command(ARGUMENTS | changed))
    assert found == [f"run: {each}" for each in expected]


def test_positional_arguments_that_swap_places():
    assert breaks(command({"patient": {}, "file": {}}), command({"file": {}, "patient": {}})) == [
        "run: patient has changed its position from 0 to 1",
        "run: file has changed its position from 1 to 0",
    ]


FIELDS = {"name": {"type": "string", "maxLength": 9}, "role": {"$ref": "#/Role"}}
PLACE = {"type": "object", "properties": {"lat": {"type": "number"}}, "required": ["lat"]}


def body(is_input, roles=("family", "doctor"), required=(), **fields):
    schema = {"properties": FIELDS | fields, "required": required}
    document = {"Role": {"type": "string", "enum": roles}}
    return {"api": surface.schema_fields(schema, document, is_input)}


@pytest.mark.parametrize(
    ("is_input", "changed", "expected"),
    [
        (True, {"place": PLACE, "name": {"type": "string", "nullable": True}}, []),
        (True, {"age": {"type": "integer"}, "required": ["age"]}, ["age is new and required"]),
        (True, {"required": ["name"]}, ["name is now required"]),
        (True, {"roles": ["family"]}, ["role has lost ['doctor'] from its choices"]),
        (True, {"name": {"type": "string", "maxLength": 8}}, ["name has a stricter maxLength: 8"]),
        (True, {"name": {"type": "string", "minLength": 2}}, ["name has a stricter minLength: 2"]),
        (True, {"name": {"type": "string", "readOnly": True}}, ["name is gone"]),
        (False, {"age": {"type": "integer"}, "required": ["age"]}, []),
        (False, {"roles": ["family"]}, ["role has lost ['doctor'] from its values"]),
        (
            False,
            {"name": {"type": "number"}},
            ["name has changed its type from 'string' to 'number'"],
        ),
    ],
)
def test_api_fields(is_input, changed, expected):
    found = breaks(body(is_input), body(is_input, **changed))
    assert found == [f"api: {each}" for each in expected]


def route(pattern, *methods):
    view = never_cache(require_http_methods(methods)(lambda request: None))
    return {"routes": surface.routes([path(pattern, view)])}


def test_routes():
    old = route("r/<int:pk>/", "GET", "POST")
    assert breaks(old, route("r/<int:alert_id>/", "GET", "POST", "PUT")) == []
    assert breaks(old, route("r/<int:pk>", "GET", "POST")) == ["routes: /r/<int>/ is gone"]
    assert breaks(old, route("r/<int:pk>/", "GET")) == [
        "routes: /r/<int>/ has lost ['POST'] from its methods"
    ]
