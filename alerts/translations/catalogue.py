"""Reading, writing and compiling gettext's `.po` files, so that nobody needs its programs."""

import json
import struct
from dataclasses import dataclass, field
from pathlib import Path

from alerts import languages
from alerts.translations.sources import Message

HEADER = Message("", "")


@dataclass
class Entry:
    #: The translation, or one for each plural form.
    forms: list[str]
    #: A translator's own comments.
    comments: list[str] = field(default_factory=list)


def source_of(language: str) -> Path:
    return Path(__file__).with_name(f"{language}.po")


def compiled_of(language: str) -> Path:
    return languages.COMPILED / language / "LC_MESSAGES" / "django.mo"


def read(text: str) -> dict[Message, Entry]:
    entries = {}
    for block in text.split("\n\n"):
        fields: dict[str, str] = {}
        keyword, lines = "", block.strip().splitlines()
        for line in (each for each in lines if not each.startswith("#")):
            if not line.startswith('"'):
                keyword, _, line = line.partition(" ")
            fields[keyword] = fields.get(keyword, "") + json.loads(line)
        if "msgid" in fields:
            key = (fields.get(name, "") for name in ("msgctxt", "msgid", "msgid_plural"))
            forms = [value for name, value in fields.items() if name.startswith("msgstr")]
            entries[Message(*key)] = Entry(forms, [each for each in lines if each[:2] == "# "])
    return entries


def write(entries: dict[Message, Entry], wanted: dict[Message, str]) -> str:
    """A catalogue of the wanted strings, each with its file and any translation that it has."""
    header = entries[HEADER]
    lines = [*header.comments, 'msgid ""', 'msgstr ""']
    lines += map(_quoted, header.forms[0].splitlines(keepends=True))
    for message, file in wanted.items():
        entry = entries.get(message) or Entry(["", ""] if message.plural else [""])
        lines += ["", *entry.comments, f"#: {file}"]
        lines += [f"msgctxt {_quoted(message.context)}"] if message.context else []
        lines.append(f"msgid {_quoted(message.text)}")
        if message.plural:
            lines.append(f"msgid_plural {_quoted(message.plural)}")
            lines += (f"msgstr[{n}] {_quoted(form)}" for n, form in enumerate(entry.forms))
        else:
            lines.append(f"msgstr {_quoted(entry.forms[0])}")
    return "\n".join(lines) + "\n"


def compiled(entries: dict[Message, Entry]) -> bytes:
    """A `.mo` file of the strings that are translated."""
    pairs = sorted(
        (_key(message).encode(), "\0".join(entry.forms).encode())
        for message, entry in entries.items()
        if all(entry.forms)
    )
    texts = [pair[side] for side in (0, 1) for pair in pairs]
    header = struct.pack("<7I", 0x950412DE, 0, len(pairs), 28, 28 + 8 * len(pairs), 0, 0)
    table, strings = b"", b""
    for text in texts:
        table += struct.pack("<2I", len(text), len(header) + 8 * len(texts) + len(strings))
        strings += text + b"\0"
    return header + table + strings


def _key(message: Message) -> str:
    context = f"{message.context}\x04" if message.context else ""
    return context + message.text + (f"\0{message.plural}" if message.plural else "")


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)
