"""The signature that Twilio puts on what it posts. The tests compare it with Twilio's package."""

import hmac
from base64 import b64encode
from urllib.parse import urlsplit

from django.http import QueryDict


def sign(token: str, url: str, form: QueryDict | dict[str, str]) -> str:
    """An HMAC of the address, followed by each field's name and value in order."""
    if isinstance(form, QueryDict):
        fields = {(name, value) for name, values in form.lists() for value in values}
    else:
        fields = set(form.items())
    signed = url + "".join(name + value for name, value in sorted(fields))
    return b64encode(hmac.digest(token.encode(), signed.encode(), "sha1")).decode()


def is_valid(token: str, url: str, form: QueryDict, signature: str) -> bool:
    """Twilio signs some addresses with their port and some without, so both are tried."""
    parts = urlsplit(url)
    host = parts.netloc.rpartition(":")[0] if parts.port else parts.netloc
    port = parts.port or (443 if parts.scheme == "https" else 80)
    urls = (parts._replace(netloc=netloc).geturl() for netloc in (host, f"{host}:{port}"))
    return any(
        hmac.compare_digest(sign(token, each, form).encode(), signature.encode()) for each in urls
    )
