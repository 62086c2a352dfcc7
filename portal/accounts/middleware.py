"""Middleware for the security policy, caching and sessions."""

from csp.decorators import csp_update
from django.http import HttpRequest, HttpResponse
from django.utils import timezone
from django.utils.cache import add_never_cache_headers

from patients.middleware import View

ADMIN_POLICY = {
    # The admin's theme is built on Alpine, which compiles its attributes with `new Function`.
    "script-src": ["'unsafe-eval'"],
    # Plotly adds an empty style element, and fills it through the CSS object model.
    "style-src": ["'sha256-47DEQpj8HBSa+/TImW+5JCeuQeRkm5NMpJWZG3hSuFU='"],
    # Plotly draws a spectrogram as a data URL.
    "img-src": ["data:"],
}


def loosen_policy_for_admin(get_response: View) -> View:
    """Apply ``ADMIN_POLICY`` to the admin's pages, but not to its login or to error pages."""

    def middleware(request: HttpRequest) -> HttpResponse:
        response = get_response(request)
        match = request.resolver_match
        if match and match.namespace == "admin" and response.status_code == 200:
            # django-csp offers this only as a view decorator, which marks the response.
            csp_update(ADMIN_POLICY)(lambda _: response)(request)
        return response

    return middleware


def keep_out_of_caches(get_response: View) -> View:
    """Stop proxies and shared computers from caching a page, unless its view allows it."""

    def middleware(request: HttpRequest) -> HttpResponse:
        response = get_response(request)
        if "Cache-Control" not in response:
            add_never_cache_headers(response)
        return response

    return middleware


def renew_session(get_response: View) -> View:
    """Extend a session once a day, so that a bedside tablet is never logged out."""

    def middleware(request: HttpRequest) -> HttpResponse:
        response = get_response(request)
        today = timezone.now().toordinal()
        if request.session.accessed and request.session.get("renewed", today) != today:
            request.session["renewed"] = today
        return response

    return middleware
