"""Lets someone at the machine itself log in over plain HTTP, though the public site is HTTPS."""

from django.http import HttpRequest, HttpResponse
from django.http.request import split_domain_port

from patients.middleware import View

LOOPBACK_HOSTS = ("127.0.0.1", "localhost", "[::1]")


def allow_cookies_on_loopback(get_response: View) -> View:
    """Not every client sends a `Secure` cookie back to http://127.0.0.1."""

    def middleware(request: HttpRequest) -> HttpResponse:
        response = get_response(request)
        host, _ = split_domain_port(request.headers.get("Host", ""))
        if host in LOOPBACK_HOSTS and not request.is_secure():
            for cookie in response.cookies.values():
                cookie["secure"] = ""
        return response

    return middleware
