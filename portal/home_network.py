"""Requests that come straight from the home network, in plain HTTP and through no proxy."""

from urllib.parse import urlsplit

from django.conf import settings
from django.http import HttpRequest, HttpResponse
from django.http.request import split_domain_port

from core import addresses, network
from patients.middleware import View

_PROXY_HEADERS = ("HTTP_X_FORWARDED_PROTO", "HTTP_X_FORWARDED_FOR")


def serve_plain_http(get_response: View) -> View:
    """Let people log in on loopback and on the home network, whatever the public URL is.

    This has to come before any middleware that reads the request, since it decides what to believe.
    """

    def middleware(request: HttpRequest) -> HttpResponse:
        named = request.META.get("HTTP_HOST", "")
        host, _ = split_domain_port(named)
        if is_direct := _is_direct(request):
            # Only a proxy on this machine is believed. Anyone else could claim to use HTTPS, or
            # give a new address with each guess at a password.
            for name in _PROXY_HEADERS:
                request.META.pop(name, None)
            request.META["wsgi.url_scheme"] = "http"
        _allow_own(host)
        response = get_response(request)
        at_home = is_direct and named.lower() != urlsplit(settings.ICTAL_PUBLIC_URL).netloc.lower()
        if (at_home or host.strip("[]") in addresses.LOOPBACK_HOSTS) and not request.is_secure():
            # A browser would not send a `Secure` cookie back.
            for cookie in response.cookies.values():
                cookie["secure"] = ""
        if at_home:
            # Without HTTPS a browser ignores this header, and reports an error.
            del response["Cross-Origin-Opener-Policy"]
        return response

    return middleware


def arrived_at(request: HttpRequest) -> str:
    """The server's own address on a request's connection. Only Gunicorn tells it."""
    connection = request.META.get("gunicorn.socket")
    return connection.getsockname()[0] if connection else network.LOOPBACK


def _is_direct(request: HttpRequest) -> bool:
    """Without `ICTAL_LISTEN`, only this machine or Compose's own network can connect at all."""
    if not settings.ICTAL_LISTEN:
        return False
    ends = [request.META.get("REMOTE_ADDR", ""), arrived_at(request)]
    return any(end not in addresses.LOOPBACK_HOSTS for end in ends)


def _allow_own(host: str) -> None:
    """Accept this machine's names and addresses, which it may get long after it has started."""
    if not settings.ICTAL_LISTEN or host in settings.ALLOWED_HOSTS:
        return
    if host.strip("[]") in network.own_names() + network.reachable_at(settings.ICTAL_LISTEN):
        settings.ALLOWED_HOSTS = [*settings.ALLOWED_HOSTS, host]
