"""What every response tells the browser, beyond the policy in the settings."""

from csp.decorators import csp_update
from django.http import HttpRequest, HttpResponse
from django.http.request import split_domain_port
from django.utils import timezone
from django.utils.cache import add_never_cache_headers

from patients.middleware import View

ADMIN_POLICY = {
    # The admin's theme is built on Alpine, which compiles its attributes with `new Function`.
    "script-src": ["'unsafe-eval'"],
    # Plotly adds an empty style element, and fills it through the CSS object model.
    "style-src": ["'sha256-47DEQpj8HBSa+/TImW+5JCeuQeRkm5NMpJWZG3hSuFU='"],
    # It draws a spectrogram as a data URL.
    "img-src": ["data:"],
}


def loosen_policy_for_admin(get_response: View) -> View:
    """Only the admin's own pages get the exceptions: not its login, and not an error page."""

    def middleware(request: HttpRequest) -> HttpResponse:
        response = get_response(request)
        match = request.resolver_match
        if match and match.namespace == "admin" and response.status_code == 200:
            csp_update(ADMIN_POLICY)(lambda _: response)(request)  # marks the response
        return response

    return middleware


def keep_out_of_caches(get_response: View) -> View:
    """No proxy or shared computer keeps a copy of a record, unless a view has said otherwise."""

    def middleware(request: HttpRequest) -> HttpResponse:
        response = get_response(request)
        if "Cache-Control" not in response:
            add_never_cache_headers(response)
        return response

    return middleware


def renew_session(get_response: View) -> View:
    """Put off a session's expiry once a day, so that a bedside tablet is never logged out."""

    def middleware(request: HttpRequest) -> HttpResponse:
        response = get_response(request)
        today = timezone.now().toordinal()
        if request.session.accessed and request.session.get("renewed", today) != today:
            request.session["renewed"] = today
        return response

    return middleware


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
