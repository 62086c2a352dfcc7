"""Adafruit IO's topics and payloads. Values are text, as they are there."""

import csv
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, Self

import orjson

from biosignals.errors import BadInput
from devices import wire

FEED_FOLDERS, GROUP_FOLDERS = ("feeds", "f"), ("groups", "g")
FOLDERS = (*FEED_FOLDERS, *GROUP_FOLDERS)
#: Where a board hears of refusals, under its username.
ERRORS, THROTTLE = "errors", "throttle"
MAX_BYTES, MAX_VALUES, MAX_NAME, MAX_VALUE = 4096, 32, 128, 100
_FORMS = ("", "json", "csv")
#: Adafruit IO keeps the feeds that have no group in this one.
_NO_GROUP = "default"
_NAME = re.compile(rf"[^\x00-\x1f\x7f-\x9f+#]{{1,{MAX_NAME}}}")

Location = dict[str, Any]


def key_of(name: str) -> str:
    """What a feed's spellings share: ``Wrist.Heart Rate`` is ``wrist.heart-rate``."""
    parts = (re.sub(r"[\W_]+", "-", part).strip("-") for part in re.split("[./]", name.lower()))
    return ".".join(parts).removeprefix(f"{_NO_GROUP}.")


def check_name(name: str) -> str:
    if not (_NAME.fullmatch(name) and name.isprintable() and key_of(name).strip(".")):
        raise BadInput(f"a feed's name is 1 to {MAX_NAME} characters, with no + or #")
    return name


@dataclass(frozen=True)
class Topic:
    """``{username}/{folder}/{name}``, then perhaps ``/json`` or ``/csv``, then perhaps ``/get``."""

    username: str
    folder: str
    name: str
    form: str = ""
    get: bool = False

    @classmethod
    def of(cls, text: str) -> Self:
        username, folder, *rest = text.split("/")
        get = len(rest) > 1 and rest[-1] == "get" and bool(rest.pop())
        form = rest.pop() if len(rest) > 1 and rest[-1] in _FORMS else ""
        return cls(username, folder, check_name("/".join(rest)), form, get)

    @property
    def is_group(self) -> bool:
        return self.folder in GROUP_FOLDERS

    def __str__(self) -> str:
        """The topic without ``/get``, which is where the answer to a ``/get`` is published."""
        return "/".join(filter(None, [self.username, self.folder, self.name, self.form]))

    def encode(self, values: Mapping[str, str]) -> bytes:
        """The payload for some feeds of this group, or for this one feed, by their names."""
        if self.is_group:
            own = {name.rpartition(".")[2]: value for name, value in values.items()}
            if self.form == "csv":
                return "\n".join(f"{name},{_cell(value)}" for name, value in own.items()).encode()
            return orjson.dumps({"feeds": own})
        (value,) = values.values()
        if self.form == "json":
            return orjson.dumps({"key": key_of(self.name), "value": value, "last_value": value})
        return (f"{_cell(value)},,," if self.form == "csv" else value).encode()

    def holds(self, key: str) -> bool:
        """Whether the feed with this key is this one, or is in this group."""
        if self.is_group:
            return (key.rpartition(".")[0] or _NO_GROUP) == key_of(self.name)
        return key == key_of(self.name)


def spellings(username: str, name: str) -> Iterator[Topic]:
    """Every topic on which a board may be listening for a feed."""
    group = name.rpartition(".")[0] or _NO_GROUP
    for form in _FORMS:
        yield from (Topic(username, folder, name, form) for folder in FEED_FOLDERS)
        yield from (Topic(username, folder, group, form) for folder in GROUP_FOLDERS)


@dataclass
class Data:
    """What one payload holds. A feed of a group is named ``group.feed``."""

    values: dict[str, str] = field(default_factory=dict)
    location: Location | None = None
    #: Why some of its feeds were left out.
    refusal: str = ""


def decode(topic: Topic, payload: bytes) -> Data:
    if len(payload) > MAX_BYTES:
        raise BadInput(f"the message is too large: a feed's or group's limit is {MAX_BYTES} bytes")
    text = payload.decode("utf-8-sig", errors="replace").strip("\0 \t\r\n")
    found, place = (_group if topic.is_group else _feed)(topic, text)
    if len(found) > MAX_VALUES:
        raise BadInput(f"{topic.name!r} was sent over {MAX_VALUES} values at once")
    data = Data(location=_location(place))
    for name, value in found.items():
        try:
            data.values[check_name(name)] = _text(value)
        except BadInput as error:
            data.refusal = str(error)
    return data


def _feed(topic: Topic, text: str) -> tuple[dict[str, Any], Any]:
    value: Any = text
    place = None
    if topic.form == "csv":
        value, *rest = next(iter(_rows(topic, text)), [""])
        place = dict(zip(("lat", "lon"), rest, strict=False))
    elif isinstance(value := _json(text), dict) and "value" in value:
        value, place = value["value"], value
    # A value that is itself JSON, encoded once or twice, is several feeds in one.
    if isinstance(value := _json(value), dict):
        return _within(topic.name, value), place
    return {topic.name: value}, place


def _group(topic: Topic, text: str) -> tuple[dict[str, Any], Any]:
    if topic.form == "csv":
        rows = {name.strip(): rest for name, *rest in _rows(topic, text)}
        place = dict(zip(("lat", "lon"), rows.pop("location", ()), strict=False))
        return _within(topic.name, rows), place
    data = _json(text)
    if not isinstance(data, dict) or not isinstance(data.get("feeds"), dict):
        raise BadInput(f'the group {topic.name!r} takes JSON such as {{"feeds": {{"hr": 72}}}}')
    return _within(topic.name, data["feeds"]), data.get("location")


def _within(group: str, values: dict[str, Any]) -> dict[str, Any]:
    return {name if "." in name else f"{group}.{name}": value for name, value in values.items()}


def _rows(topic: Topic, text: str) -> list[list[str]]:
    try:
        return [row for row in csv.reader(text.splitlines(), skipinitialspace=True) if row]
    except csv.Error:
        raise BadInput(f"{topic.name!r} was sent something that is not CSV") from None


def _json(value: Any) -> Any:
    """The structure in a text, or else the value as it is."""
    if isinstance(value, str) and value[:1] in ("{", "[", '"'):
        with suppress(BadInput):
            return wire.read_json(value.encode())
    return value


def _text(value: Any) -> str:
    parts = value if isinstance(value, list) else [value]
    # Among several values a null must keep its place, or the other axes would be lost with it.
    null = "nan" if len(parts) > 1 else ""
    words = ("?" if isinstance(p, list | dict) else null if p is None else str(p) for p in parts)
    text = ",".join(words).strip(" ,")
    # The ellipsis keeps a number that was cut short from being read as another number.
    text = text if len(text) <= MAX_VALUE else f"{text[:MAX_VALUE]}…"
    return "".join(character if character.isprintable() else " " for character in text)


def _location(place: Any) -> Location | None:
    """Adafruit's Arduino library says 0, 0 when it has no position."""
    try:
        lat, lon = float(place["lat"]), float(place["lon"])
    except (TypeError, KeyError, ValueError):
        return None
    return {"lat": lat, "lon": lon} if lat or lon else None


def _cell(value: str) -> str:
    return '"{}"'.format(value.replace('"', '""')) if re.search('[",]', value) else value
