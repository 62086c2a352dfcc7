"""Tells django-axes which failed logins to count together."""

import ipaddress
import secrets
from typing import Any

from django.conf import settings
from django.http import HttpRequest, HttpResponse
from django.utils.crypto import salted_hmac

KNOWN_BROWSER = "known_browser"
_A_YEAR = 365 * 24 * 3600


def client_address(request: HttpRequest) -> str | None:
    """The client's address as the nearest proxy saw it. Earlier entries could be forged.

    `portal.home_network` has removed the header from a request that came through no proxy.
    """
    forwarded = request.META.get("HTTP_X_FORWARDED_FOR", "").rpartition(",")[2].strip()
    for text in (forwarded, request.META.get("REMOTE_ADDR", "")):
        try:
            address = ipaddress.ip_address(text)
        except ValueError:
            continue
        if isinstance(address, ipaddress.IPv4Address):
            return str(address)
        # One IPv6 subscriber has a whole /64 to choose from.
        return str(address.ipv4_mapped or ipaddress.IPv6Address(int(address) >> 64 << 64))
    return None


def account_key(request: HttpRequest, credentials: dict[str, Any] | None) -> str:
    """The key under which failed logins to an account are counted.

    A browser that has logged in to the account before has a count of its own. A stranger at the
    same address, as everyone is behind some tunnels, therefore cannot lock it out. The name is
    hashed because people sometimes type their password into that box.
    """
    username = (credentials or request.POST).get("username") or ""
    browser = request.get_signed_cookie(KNOWN_BROWSER, "", salt=username, max_age=_A_YEAR)
    return salted_hmac("accounts.throttling", f"{browser}:{username}").hexdigest()


def remember_browser(response: HttpResponse, username: str) -> None:
    response.set_signed_cookie(
        KNOWN_BROWSER,
        secrets.token_hex(8),
        salt=username,
        max_age=_A_YEAR,
        secure=settings.SESSION_COOKIE_SECURE,
        httponly=True,
        samesite="Lax",
    )
