"""Records what a checkout of Ictal offers to programs, operators and translators.

To record a release, run this file with the Python in which that release's checkout is installed:

    CHECKOUT/.venv/bin/python tests/releases/surface.py > tests/releases/COMMIT.json

That starts a throwaway Ictal, to read its metrics and topics. `--offline` leaves those two out.

A surface is `{subject: {fact: {property: value}}}`. A subject is a function, a command or a list
such as "routes", and its facts are its arguments, flags or entries. `compatibility.py` says how
each property may change. Since this file has to run on every release, it names no internal module.
"""

import argparse
import ast
import inspect
import json
import math
import os
import re
import runpy
import subprocess
import sys
import tempfile
import textwrap
import tomllib
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from unittest import mock

import django
import requests
from django.conf import settings
from django.core.management import BaseCommand, get_commands
from django.urls import URLResolver, get_resolver
from django.utils.translation.template import templatize
from prometheus_client.parser import text_string_to_metric_families

CHECKOUT = Path(find_spec("backend").origin).parents[1]
PACKAGES = sorted(
    path.parent
    for path in CHECKOUT.glob("*/__init__.py")
    if path.parent.name not in ("tests", "benchmarks", "docs")
)
SETTING = re.compile(r"(ICTAL|TWILIO|XDG)_\w+|(DATABASE|REDIS|MQTT)_URL")
LIMITS = ("minimum", "exclusiveMinimum", "minLength", "maximum", "exclusiveMaximum", "maxLength")


def plain(value):
    """A default as JSON data that is the same on every machine."""
    if isinstance(value, list | tuple):
        return [plain(each) for each in value]
    if isinstance(value, Path) and value.is_relative_to(CHECKOUT):
        return value.name
    if value is None or (isinstance(value, int | float | str) and value != math.inf):
        return value
    return "a function" if callable(value) else repr(value)


def source_files(*patterns):
    return [path for package in PACKAGES for each in patterns for path in package.rglob(each)]


def calls_in_source():
    """Each call whose first argument is a string, as its function's name and its arguments."""
    for path in source_files("*.py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Call):
                texts = [getattr(argument, "value", None) for argument in node.args]
                if texts and isinstance(texts[0], str):
                    yield ast.unparse(node.func), texts


# The libraries


def signature(function, method=False):
    facts = {}
    parameters = list(inspect.signature(function).parameters.values())[method:]
    for position, each in enumerate(parameters):
        if each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            facts["*" if each.kind == each.VAR_POSITIONAL else "**"] = {}
            continue
        fact = {"position": position} if each.kind != each.KEYWORD_ONLY else {}
        fact |= {"keyword": True} if each.kind != each.POSITIONAL_ONLY else {}
        required = each.default is each.empty
        facts[each.name] = fact | (
            {"required": True} if required else {"default": plain(each.default)}
        )
    return facts


def members(name, kind):
    """A class's public methods, dataclass fields and attributes, inherited ones included."""
    found, surface = set(), {}
    bases = [base for base in kind.__mro__ if is_ours(base.__module__)]
    for base in bases:
        found |= {*vars(base), *inspect.get_annotations(base)}
        for node in ast.walk(ast.parse(textwrap.dedent(inspect.getsource(base)))):
            if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
                found |= {node.attr} if ast.unparse(node.value) == "self" else set()
    fields = list(getattr(kind, "__dataclass_fields__", ()))
    facts = {each: {} for each in ("__enter__", "__exit__") if each in found}
    for each in sorted(each for each in found if not each.startswith("_")):
        value = inspect.getattr_static(kind, each, None)
        if isinstance(value, classmethod | staticmethod) or inspect.isfunction(value):
            facts[each] = {"type": "method"}
            arguments = signature(getattr(kind, each), method=inspect.isfunction(value))
            surface[f"{name}.{each}()"] = arguments
        else:
            facts[each] = {"type": "attribute"} | ({"field": True} if each in fields else {})
    for base in kind.__mro__:
        if issubclass(base, Exception) and base not in bases:
            facts[f"caught as {base.__name__}"] = {}
    return surface | {name: facts}


def is_ours(module):
    return CHECKOUT / module.partition(".")[0] in PACKAGES


def library(name):
    module = import_module(name)
    surface = {name: {each: {} for each in module.__all__}}
    for each in module.__all__:
        value = getattr(module, each)
        if inspect.isclass(value):
            surface |= members(f"{name}.{each}", value)
        if callable(value) and not (inspect.isclass(value) and issubclass(value, Exception)):
            surface[f"{name}.{each}()"] = signature(value)
    return surface


def detectors():
    from biosignals import BadInput, make_detector

    try:
        make_detector("?")
    except BadInput as error:  # Only this message lists the detectors in public.
        names = str(error).partition("choose from ")[2].split(", ")
    made = {name: make_detector(name) for name in names}
    # What every detector has is promised. The helpers of a single one are internal.
    shared = next(
        base
        for base in type(make_detector()).__mro__
        if all(isinstance(each, base) for each in made.values())
    )
    surface = members("biosignals.make_detector()'s detector", shared)
    for name, detector in made.items():
        schema = detector.parameters.model_json_schema()
        surface[f"detector {name}"] = schema_fields(schema, schema, is_input=True)
    return surface


# The commands


class ParserBuilt(BaseException):
    """Stops a command at the moment when it would read its arguments."""


def parser_of(module, *arguments):
    """The parser that `python -m module arguments` builds."""

    def stop(parser, *_args, **_kwargs):
        raise ParserBuilt(parser)

    with (
        mock.patch.object(argparse.ArgumentParser, "parse_args", stop),
        mock.patch.object(sys, "argv", [module, *arguments]),
    ):
        try:
            runpy.run_module(module, run_name="__main__")
        except ParserBuilt as built:
            return built.args[0]
    raise RuntimeError(f"python -m {module} ended without reading its arguments")


def command(name, parser, without=("-h", "--help")):
    """A command's flags and positional arguments, and those of its subcommands."""
    facts, position = {}, 0
    surface = {name: facts}
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for word, subparser in action.choices.items():
                surface |= command(f"{name} {word}", subparser)
            continue
        fact = {"required": True} if action.required else {"default": plain(action.default)}
        counts = {None: ["1"], "?": ["0", "1"], "+": ["1", "many"], "*": ["0", "1", "many"]}
        fact["takes"] = counts.get(action.nargs, [str(action.nargs)])
        fact |= {"repeats": True} if isinstance(action, argparse._AppendAction) else {}
        fact |= {"choices": plain(list(action.choices))} if action.choices else {}
        if not action.option_strings:
            # A caller never types a positional argument's name, but the name shows a swap.
            facts[action.dest] = {"position": position} | fact
            position += 1
        facts |= {flag: fact for flag in action.option_strings if flag not in without}
    return surface


def commands():
    surface = {}
    djangos_flags = BaseCommand().create_parser("", "")._option_string_actions
    for name, app in get_commands().items():
        if is_ours(app):
            surface |= command(f"ictal {name}", parser_of("backend", name), djangos_flags)
    for module in ("ictal_client", "biosignals.fusion"):
        surface |= command(f"python -m {module}", parser_of(module))
    project = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())["project"]
    return surface | {"console scripts": {name: {} for name in project["scripts"]}}


# The settings


def load_settings():
    """Set Django up, and return the names that it looked for in the environment meanwhile."""
    asked, look_up = set(), type(os.environ).__getitem__

    def note(environment, name):
        asked.add(name)
        return look_up(environment, name)

    with mock.patch.object(type(os.environ), "__getitem__", note):
        django.setup()
    return asked


def configuration(asked, calls):
    # A few settings, such as ICTAL_CACHE, are read only when they are needed.
    later = {texts[0] for function, texts in calls if function.endswith(("environ.get", "getenv"))}
    names = {name: {} for name in dir(import_module("backend.settings")) if name.isupper()}
    for name in names:
        value = getattr(settings, name)
        if name.startswith("ICTAL_") and isinstance(value, int | float):
            names[name] = {"default": value}
    compose = re.findall(r"\$\{(\w+)", (CHECKOUT / "docker-compose.yml").read_text())
    return {
        "environment": {name: {} for name in asked | later if SETTING.fullmatch(name)},
        "environment of docker-compose.yml": {name: {} for name in compose},
        "backend.settings": names,
    }


# The site and the API


def methods_of(view):
    """The HTTP methods that a view answers, where its class or a decorator lists them."""
    if actions := getattr(view, "actions", None):
        return [name.upper() for name in actions if name in view.cls.http_method_names]
    if kind := getattr(view, "view_class", None):
        return [name.upper() for name in kind.http_method_names if hasattr(kind, name)]
    while inspect.isfunction(view):
        if listed := inspect.getclosurevars(view).nonlocals.get("request_method_list"):
            return listed
        view = getattr(view, "__wrapped__", None)
    return []


def routes(patterns, prefix="/"):
    facts = {}
    for each in patterns:
        # The names of a route's parameters are internal, so only their patterns are kept.
        part = re.sub(r"\?P<\w+>|^\^|\$$", "", str(each.pattern))
        part = re.sub(r"<(?:(\w+):)?\w+>", lambda found: f"<{found[1] or 'str'}>", part)
        if isinstance(each, URLResolver):
            facts = routes(each.url_patterns, prefix + part) | facts
        else:
            methods = sorted(methods_of(each.callback))
            facts.setdefault(prefix + part, {"methods": methods} if methods else {})
    return facts


def alternatives(schema, document):
    """A JSON schema and all that it combines, with references followed."""
    if reference := schema.get("$ref"):
        target = document
        for key in reference.split("/")[1:]:
            target = target[key]
        yield from alternatives(target, document)
    yield schema
    for key in ("allOf", "oneOf", "anyOf"):
        for each in schema.get(key, ()):
            yield from alternatives(each, document)


def schema_value(schema, document, is_input):
    """The types, choices, default and limits of one value."""
    parts = list(alternatives(schema, document))
    types = {part["type"] for part in parts if "type" in part}
    types = sorted(types | {"null" for part in parts if part.get("nullable")})
    fact = ({"takes": types} if is_input else {"type": " or ".join(types)}) if types else {}
    parts += [each for part in parts for each in alternatives(part.get("items", {}), document)]
    if choices := {choice for part in parts for choice in part.get("enum", ())}:
        fact["choices" if is_input else "values"] = sorted(choices, key=str)
    for key in ("default", *LIMITS) if is_input else ():
        if values := [part[key] for part in parts if key in part]:
            # A field that may be blank has a second alternative, whose `maxLength` is 0.
            fact[key] = max(values) if key == "maxLength" else values[0]
    return fact


def schema_fields(schema, document, is_input, prefix=""):
    """Every field of a JSON schema. A nested one is named like `contacts.phone`."""
    facts = {}
    for part in alternatives(schema, document):
        if "items" in part:
            facts |= schema_fields(part["items"], document, is_input, prefix)
        for name, field in part.get("properties", {}).items():
            if field.get("readOnly" if is_input else "writeOnly"):
                continue
            required = is_input and name in part.get("required", ())
            facts[prefix + name] = schema_value(field, document, is_input)
            facts[prefix + name] |= {"required": True} if required else {}
            facts |= schema_fields(field, document, is_input, f"{prefix}{name}.")
    return facts


def api():
    from drf_spectacular.generators import SchemaGenerator

    document, surface = SchemaGenerator().get_schema(public=True), {}
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            facts = surface[method.upper() + " " + re.sub(r"{\w+}", "{}", path)] = {}
            for each in operation.get("parameters", ()):
                if each["in"] != "path":
                    fact = schema_value(each["schema"], document, is_input=True)
                    required = {"required": True} if each.get("required") else {}
                    facts[f"{each['in']} {each['name']}"] = fact | required
            for media, body in operation.get("requestBody", {}).get("content", {}).items():
                facts.setdefault("body", {"takes": []})["takes"].append(media)
                facts |= schema_fields(body["schema"], document, True, "body ")
            for status, response in operation["responses"].items():
                facts[status] = {}
                for body in response.get("content", {}).values():
                    facts[status] = schema_value(body["schema"], document, is_input=False)
                    facts |= schema_fields(body["schema"], document, False, f"{status} ")
    return surface


# The workers, the metrics and the broker


def tasks():
    from backend.celery import app

    app.loader.import_default_modules()
    return {
        f"celery task {name} on queue {app.amqp.router.route({}, name)['queue'].name}": {
            # Workers have only ever been sent positional arguments, so the names are internal.
            f"argument {fact['position'] + 1}": {"required": True} if "required" in fact else {}
            for fact in signature(task.run).values()
            if "position" in fact
        }
        for name, task in app.tasks.items()
        if not name.startswith("celery.")
    }


def metrics(page):
    """The metrics on the page that `/metrics` serves."""
    facts = {}
    for family in text_string_to_metric_families(page):
        labels = sorted({label for sample in family.samples for label in sample.labels})
        facts[family.name] = {"type": family.type} | ({"labels": labels} if labels else {})
    return {"metrics": facts}


def topics(home):
    """What a device may do on the broker, from the access rules that Mosquitto was given."""
    (rules,) = home.rglob("acl")
    found = re.findall(r"^pattern (\w+) (.+)$", rules.read_text(), re.MULTILINE)
    return {
        "mqtt topics": {
            f"{right} {topic}": {}
            for rights, topic in found
            for right in ("read", "write")
            if right in rights
        }
    }


# The translations


def messages(calls):
    """The ids that a translator's catalogue is keyed by, each as `context|id` or `id`."""
    calls, text = list(calls), r"""u?(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")"""
    for path in source_files("*.html", "*.txt"):
        # `templatize` is how makemessages turns a template's tags into calls of gettext.
        code = templatize(path.read_text(encoding="utf-8"))
        for function, texts in re.findall(rf"\b(n?p?gettext|_)\(((?:{text}(?:, )?)+)", code):
            calls.append((function, ast.literal_eval(f"[{texts}]")))
    ids = set()
    for function, texts in calls:
        if found := re.fullmatch(r"_|(?:\w+\.)?n?(p?)gettext(?:_lazy|_noop)?", function):
            ids.add("|".join(texts[:2]) if found[1] else texts[0])
    wording = source_files("templates/alerts/messages/*")
    return {
        "message ids": {each: {} for each in ids},
        "templates": {f"alerts/messages/{path.name}": {} for path in wording},
    }


def use_default_settings(home):
    """Shut out the settings and the home of any real Ictal on this machine."""
    for name in list(os.environ):
        if SETTING.fullmatch(name) and not name.startswith(("ICTAL_CACHE", "ICTAL_PROG", "XDG")):
            del os.environ[name]
    os.environ["ICTAL_PUBLIC_URL"] = "https://ictal.invalid"  # Some are read only under HTTPS.
    os.environ.update(
        ICTAL_HOME=str(home), ICTAL_ENV_FILE=os.devnull, DJANGO_SETTINGS_MODULE="backend.settings"
    )


def offline():
    """All of the surface that needs no server. Django must not have been set up yet."""
    asked, calls = load_settings(), list(calls_in_source())
    surface = library("biosignals") | library("ictal_client") | detectors() | commands()
    surface |= configuration(asked, calls) | {"routes": routes(get_resolver().url_patterns)}
    return surface | api() | tasks() | messages(calls)


def online(folder):
    sys.path.insert(0, str(CHECKOUT))
    from tests.stack import RunningStack

    with RunningStack(folder, ICTAL_METRICS_TOKEN="throwaway") as stack:
        headers = {"Authorization": "Bearer throwaway"}
        page = requests.get(f"{stack.web}/metrics", headers=headers, timeout=60)
        page.raise_for_status()
        return metrics(page.text) | topics(stack.home.path)


def offline_in_new_process():
    """`offline()`, for a process in which Django is already set up."""
    environment = os.environ | {"PYTHONPATH": str(CHECKOUT)}
    arguments = [sys.executable, __file__, "--offline"]
    return json.loads(subprocess.check_output(arguments, env=environment))


def dumps(surface):
    """JSON with one fact on each line, so that two releases can be compared with diff."""
    subjects = []
    for subject, facts in sorted(surface.items()):
        order = sorted(facts, key=lambda name: (facts[name].get("position", len(facts)), name))
        lines = ",".join(f"\n {json.dumps(name)}: {json.dumps(facts[name])}" for name in order)
        subjects.append(f"{json.dumps(subject)}: {{{lines}}}")
    return "{\n" + ",\n".join(subjects) + "\n}"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--offline", action="store_true", help="leave out metrics and topics")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        Path(folder).chmod(0o711)  # Under root, the servers run as another user.
        use_default_settings(Path(folder, "unused"))
        surface = offline()
        print(dumps(surface if options.offline else surface | online(Path(folder, "stack"))))


if __name__ == "__main__":
    main()
