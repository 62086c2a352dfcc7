"""The phones' page. Each part of it is a template, which `phones.html` includes.

An element with `data-live` and an id is renewed every second.
"""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from django.template import Context, Engine

from operations.standin.account import Account
from operations.standin.modem import ModemCall, ModemStandIn, ModemText
from operations.standin.records import Call
from operations.standin.speaker import Speaker

SHOWN_PER_PHONE = 12
#: The buttons that do something to the modem, by the last part of the path that each posts to.
MODEM_SWITCHES: dict[str, Callable[[ModemStandIn], None]] = {
    "hang": ModemStandIn.hang,
    "remove-sim": ModemStandIn.remove_sim,
    "lose-network": ModemStandIn.lose_network,
    "recover": ModemStandIn.recover,
}

_engine = Engine(dirs=[str(Path(__file__).with_name("templates"))])


def render(account: Account, modem: ModemStandIn | None, speaker: Speaker | None) -> str:
    records: list[Any] = [*list(account.records.values()), *(modem.records if modem else ())]
    phones: dict[str, list[dict[str, Any]]] = {}
    for record in sorted(records, key=lambda record: record.at):
        number = record.sender if getattr(record, "inbound", False) else record.to
        entry = {
            "record": record,
            "call": isinstance(record, Call | ModemCall),
            "by_modem": isinstance(record, ModemCall | ModemText),
            "time": time.strftime("%H:%M:%S", time.localtime(record.at)),
        }
        phones.setdefault(number, []).insert(0, entry)
    for entries in phones.values():  # As on a phone, a ringing call comes before the texts.
        entries.sort(key=lambda entry: not (entry["call"] and entry["record"].live))
    shown = [(number, entries[:SHOWN_PER_PHONE]) for number, entries in sorted(phones.items())]
    context = {"phones": shown, "twilio": account, "modem": modem, "speaker": speaker}
    return _engine.get_template("phones.html").render(Context(context))
