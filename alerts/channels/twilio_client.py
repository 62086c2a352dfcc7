"""The few requests that Ictal makes of Twilio's REST API.

Twilio's own package would add 64 MB to the installation. The tests check that it sends the same.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from email.utils import parsedate
from typing import Any, Self

import requests

_API = "https://api.twilio.com"


class TwilioRestException(Exception):
    """Twilio answered, and did not do as asked. Its words are left out: they hold phone numbers."""

    def __init__(self, status: int, code: Any) -> None:
        super().__init__(f"HTTP {status}")
        self.status, self.code = status, code


@dataclass(frozen=True, repr=False)
class Record:
    """A text, a call or the account. A field that Twilio did not give is None."""

    sid: str | None
    status: str | None
    type: str | None
    error_code: Any
    from_: str | None
    body: str | None
    date_created: datetime | None
    date_sent: datetime | None

    @classmethod
    def read(cls, fields: Mapping[str, Any]) -> Self:
        plain = map(fields.get, ("sid", "status", "type", "error_code", "from", "body"))
        return cls(*plain, *(_date(fields.get(name)) for name in ("date_created", "date_sent")))


class Client:
    """One account. Each request has a connection of its own, and is never repeated."""

    def __init__(self, sid: str, token: str, timeout: float, base_url: str = "") -> None:
        self._login, self._timeout, self.base_url = (sid, token), timeout, base_url or _API
        path = f"/2010-04-01/Accounts/{sid}"
        self.account = Resource(self, path)
        self.calls = Resource(self, f"{path}/Calls")
        self.messages = Resource(self, f"{path}/Messages")

    def request(self, method: str, path: str, **content: Any) -> Any:
        response = requests.request(
            method,
            self.base_url.rstrip("/") + path,
            auth=self._login,
            headers={"Accept": "application/json"},
            timeout=self._timeout,
            allow_redirects=False,
            **content,
        )
        status = response.status_code
        if 200 <= status < 300:
            # An empty answer still says that the text or call was accepted.
            return response.json() if response.content or method == "GET" else {}
        try:
            code = response.json().get("code", status)
        except (ValueError, AttributeError):
            code = status
        raise TwilioRestException(status, code)


@dataclass(frozen=True)
class Resource:
    """One address of the API. Fields are named in Python's way, and None leaves one out."""

    client: Client
    path: str

    def __call__(self, sid: str) -> "Resource":
        """One text or call among these."""
        return Resource(self.client, f"{self.path}/{sid}")

    def fetch(self) -> Record:
        return Record.read(self.client.request("GET", f"{self.path}.json"))

    def create(self, **fields: Any) -> Record:
        form = {name.title().replace("_", ""): value for name, value in fields.items()}
        return Record.read(self.client.request("POST", f"{self.path}.json", data=form))

    #: Twilio changes a record by the same request with which it makes one.
    update = create

    def list(self, to: str, date_sent_after: datetime, limit: int) -> list[Record]:
        """The newest texts to a number, newest first."""
        since = f"{date_sent_after.astimezone(UTC):%Y-%m-%dT%H:%M:%SZ}"
        query = {"To": to, "DateSent>": since, "PageSize": limit}
        page = self.client.request("GET", f"{self.path}.json", params=query)
        found = _texts(page)
        while len(found) < limit and (following := page.get("next_page_uri")):
            page = self.client.request("GET", "/" + following.lstrip("/"))
            found += _texts(page)
        return found[:limit]


def _texts(page: Any) -> list[Record]:
    if not isinstance(texts := page.get("messages"), list):
        raise ValueError("the answer holds no list of texts")
    return [Record.read(text) for text in texts]


def _date(text: Any) -> datetime | None:
    parts = parsedate(text) if isinstance(text, str) else None
    return datetime(*parts[:6], tzinfo=UTC) if parts else None
