"""The stand-in's HTTP side: Twilio's REST API, the phones' page, and remote control.

Remote control, for a process other than the stand-in's own, takes and gives JSON:

    GET  /standin/received    {"texts": [...], "calls": [...], "requests": [...]}
    POST /standin/misbehave   the fields of a `Misbehaviour`
    POST /standin/cut         hang up on every request to the API, as with no internet
    POST /standin/recover
    POST /standin/rules       the fields of `Rules`, and "call_limit"; those left out are reset
    POST /standin/answer, /standin/press, /standin/hang-up    {"sid", "digits"}
    POST /standin/reply       {"from", "body"}
    POST /standin/modem/reply {"from", "body"}, if there is a modem
    POST /standin/modem/hang, /standin/modem/remove-sim, /standin/modem/lose-network
    POST /standin/modem/recover
"""

import base64
import contextlib
import json
import re
import threading
from dataclasses import asdict
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any, Self
from urllib.parse import parse_qs, urlsplit

from dateutil.parser import isoparse

from operations.standin import page
from operations.standin.account import Account
from operations.standin.modem import ModemStandIn
from operations.standin.records import Call, Text
from operations.standin.rules import Refused, Rules
from operations.standin.speaker import Speaker

API_PATH = re.compile(r"/2010-04-01/Accounts/(\w+)(?:/(Messages|Calls)(?:/(\w+))?)?\.json")
STATIC = {"/phones.css": "text/css", "/phones.js": "text/javascript"}


class StandIn(Account):
    """An `Account` served on loopback from a thread: `with StandIn() as twilio: ...`.

    Its page also shows a `modem` and a siren's `speaker`, which the caller runs.
    """

    def __init__(
        self,
        port: int = 0,
        modem: ModemStandIn | None = None,
        speaker: Speaker | None = None,
        **account: Any,
    ) -> None:
        super().__init__(**account)
        self.modem, self.speaker = modem, speaker
        self._server = _Server(("127.0.0.1", port), _TwilioHandler)
        self._server.account = self
        self.url = f"http://127.0.0.1:{self._server.server_port}"

    @property
    def settings(self) -> dict[str, str]:
        """The settings that point Ictal at this stand-in."""
        return {
            "TWILIO_ACCOUNT_SID": self.account_sid,
            "TWILIO_AUTH_TOKEN": self.auth_token,
            "TWILIO_FROM": self.number,
            "TWILIO_BASE_URL": self.url,
        }

    def start(self) -> Self:
        threading.Thread(target=self._server.serve_forever, args=(0.1,), daemon=True).start()
        return self

    def stop(self) -> None:
        self.automatic = False
        self.recover()
        self._server.shutdown()
        self._server.server_close()

    def __enter__(self) -> Self:
        return self.start()

    def __exit__(self, *exception: object) -> None:
        self.stop()


class _Server(ThreadingHTTPServer):
    account: StandIn
    request_queue_size = 256


class _TwilioHandler(BaseHTTPRequestHandler):
    server: _Server

    def log_message(self, format: str, *args: Any) -> None:
        """Log no requests. The account prints each text and call instead."""

    def do_GET(self) -> None:
        account, url = self.server.account, urlsplit(self.path)
        if url.path == "/":
            self._send(200, "text/html", page.render(account, account.modem, account.speaker))
        elif url.path in STATIC:
            file = Path(__file__).with_name("static") / url.path[1:]
            self._send(200, STATIC[url.path], file.read_text(encoding="utf-8"))
        elif url.path == "/standin/received":
            texts = [asdict(text) for text in account.texts()]
            calls = [asdict(call) | {"speech": call.speech} for call in account.calls()]
            self._json(200, {"texts": texts, "calls": calls, "requests": account.requests})
        elif not account.is_cut_off:
            try:
                self._json(200, self._fetch(url.path, parse_qs(url.query)))
            except Refused as refusal:
                self._refuse(refusal)

    def do_POST(self) -> None:
        body = self.rfile.read(int(self.headers.get("Content-Length", 0))).decode()
        if not self.path.startswith("/standin/"):
            names_one = (match := API_PATH.fullmatch(self.path)) and match[3]
            if not self.server.account.is_cut_off:
                (self._update if names_one else self._create)(parse_qs(body))
            return
        from_page = self.headers.get_content_type() == "application/x-www-form-urlencoded"
        try:
            if from_page:
                fields = {name: values[0] for name, values in parse_qs(body).items()}
            else:
                fields = json.loads(body or "{}")
            self._control(self.path.removeprefix("/standin/"), fields)
        except (KeyError, TypeError, ValueError) as error:
            self._json(400, {"message": f"Not understood: {error!r}"})
        else:
            self._send(303 if from_page else 200, "application/json", "{}", Location="/")

    def _control(self, action: str, fields: dict[str, Any]) -> None:
        account, modem = self.server.account, self.server.account.modem
        if modem and action == "modem/reply":
            modem.reply(fields["from"], fields.get("body", ""))
        elif modem and action.startswith("modem/"):
            page.MODEM_SWITCHES[action.removeprefix("modem/")](modem)
        elif account.speaker and action in ("speaker/unplug", "speaker/plug-in"):
            (account.speaker.unplug if action.endswith("unplug") else account.speaker.plug_in)()
        elif action == "cut":
            account.is_cut_off = True
        elif action == "misbehave":
            account.misbehave(**fields)
        elif action == "recover":
            account.recover()
        elif action == "rules":
            limit = fields.pop("call_limit", None)
            account.rules, account.call_limit = Rules(**fields), limit
        elif action == "reply":
            account.reply(fields["from"], fields.get("body", ""))
        else:
            carriers: list[Any] = [account, modem] if modem else [account]
            by_sid = {call.sid: (each, call) for each in carriers for call in each.calls()}
            carrier, call = by_sid[fields["sid"]]
            if action == "press":
                carrier.press(call, fields.get("digits", "1"))
            else:
                {"answer": carrier.answer, "hang-up": carrier.hang_up}[action](call)

    def _create(self, form: dict[str, list[str]]) -> None:
        account = self.server.account
        kind = "call" if self.path.endswith("/Calls.json") else "text"
        entry, recovered = account.log_request(kind, form), account.recovered
        misbehaviour = account.misbehaviour_for(kind, entry["to"])
        if misbehaviour.silent:
            recovered.wait()
            return
        try:
            if not self._route(self.path)[0]:
                raise Refused(405, 20004, "Method not allowed")
            if misbehaviour.status:
                code = misbehaviour.code or 20000 + misbehaviour.status
                raise Refused(misbehaviour.status, code, "The stand-in was told to refuse this.")
            record = account.create_call(form) if kind == "call" else account.create_text(form)
        except Refused as refusal:
            entry["status"] = refusal.status
            recovered.wait(misbehaviour.delay)
            self._refuse(refusal)
        else:
            entry["status"], resource = 201, record.resource()
            recovered.wait(misbehaviour.delay)
            self._json(201, resource | {"account_sid": account.account_sid})

    def _update(self, form: dict[str, list[str]]) -> None:
        try:
            collection, sid = self._route(self.path)
            if collection != "Calls" or not sid:
                raise Refused(405, 20004, "Method not allowed")
            self._json(200, self.server.account.update_call(sid, form).resource())
        except Refused as refusal:
            self._refuse(refusal)

    def _fetch(self, path: str, query: dict[str, list[str]]) -> dict[str, Any]:
        account = self.server.account
        collection, sid = self._route(path)
        if not collection:
            return {
                "sid": account.account_sid,
                "status": "active" if account.rules.active else "suspended",
                "type": "Trial" if account.rules.trial else "Full",
            }
        wanted = Call if collection == "Calls" else Text
        found = [each for each in list(account.records.values()) if isinstance(each, wanted)]
        if sid:
            if record := next((each for each in found if each.sid == sid), None):
                return record.resource()
            raise Refused(404, 20404, f"The requested resource {path} was not found")
        if "DateSent>" in query:
            since = isoparse(query["DateSent>"][0]).timestamp()
            found = [each for each in found if int(each.at) >= since]
        resources = [each.resource() for each in reversed(found)]
        for name in ("To", "From"):
            if name in query:
                resources = [each for each in resources if each[name.lower()] == query[name][0]]
        return {collection.lower(): resources, "page": 0, "next_page_uri": None, "uri": path}

    def _route(self, path: str) -> tuple[str | None, str | None]:
        """The collection and the SID in an API path, once the caller is authenticated."""
        account, match = self.server.account, API_PATH.fullmatch(path)
        if not match:
            raise Refused(404, 20404, f"The requested resource {path} was not found")
        expected = base64.b64encode(f"{account.account_sid}:{account.auth_token}".encode()).decode()
        if self.headers["Authorization"] != f"Basic {expected}" or match[1] != account.account_sid:
            raise Refused(401, 20003, "Authenticate")
        return match[2], match[3]

    def _refuse(self, refusal: Refused) -> None:
        error = {"code": refusal.code, "message": str(refusal), "status": refusal.status}
        self._json(refusal.status, error)

    def _json(self, status: int, content: dict[str, Any]) -> None:
        self._send(status, "application/json", json.dumps(content))

    def _send(self, status: int, content_type: str, content: str, **headers: str) -> None:
        body = content.encode()
        headers |= {
            "Content-Type": f"{content_type}; charset=utf-8",
            "Content-Length": str(len(body)),
            "Content-Security-Policy": "default-src 'self'",
        }
        with contextlib.suppress(ConnectionError):  # The caller may have given up on a slow answer.
            self.send_response(status)
            for name, value in headers.items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(body)
