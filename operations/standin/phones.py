"""The page on which the stand-in acts as the family's phones."""

import time
from pathlib import Path
from typing import Any

from django.template import Context, Engine

from operations.standin.account import Account
from operations.standin.records import Call

SHOWN_PER_PHONE = 12

_engine = Engine(dirs=[str(Path(__file__).with_name("templates"))])


def render(account: Account) -> str:
    phones: dict[str, list[dict[str, Any]]] = {}
    for record in list(account.records.values()):
        is_call = isinstance(record, Call)
        number = record.sender if getattr(record, "inbound", False) else record.to
        clock = time.strftime("%H:%M:%S", time.localtime(record.at))
        phones.setdefault(number, []).insert(0, {"record": record, "call": is_call, "time": clock})
    for entries in phones.values():  # as on a phone, a ringing call covers the texts
        entries.sort(key=lambda entry: not (entry["call"] and entry["record"].live))
    shown = [(number, entries[:SHOWN_PER_PHONE]) for number, entries in sorted(phones.items())]
    return _engine.get_template("phones.html").render(Context({"phones": shown}))
