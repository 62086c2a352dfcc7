"""Makes a form that is sent twice act once.

Django masks the CSRF token afresh for each rendering of a page. A request that repeats the last one
from the same rendering is therefore a second tap, and gets the first one's response. A browser has
dropped that response by then, so this is also how a secret that is shown once still gets seen.
"""

import hashlib
import json
import re
import time
from base64 import b64decode, b64encode
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import timedelta
from typing import Any, TypeVar

from django.conf import settings
from django.db import DatabaseError, connection
from django.http import HttpRequest, HttpResponse
from django.middleware.csrf import CSRF_TOKEN_LENGTH
from django.shortcuts import render
from django.urls import Resolver404, resolve
from django.utils import timezone
from django.utils.crypto import salted_hmac
from nacl.secret import SecretBox

from core import locks, sql
from patients.middleware import View
from patients.models import Submission

#: For this long, a repeat gets the first response.
REMEMBERED = timedelta(minutes=5)
_WAIT_SECONDS, _RETRY_SECONDS = 20, 0.02
#: A statement that changes something. Noting a visit or a wrong password is no such change.
_WRITE = re.compile(
    r'\s*(INSERT INTO|UPDATE|DELETE FROM) "?+(?!patients_auditentry|django_session|axes_|otp_)'
)

V = TypeVar("V", bound=Callable[..., Any])


def repeatable(view: V) -> V:
    """Decorate a view that must get every request at once, and that copes with repeats itself."""
    view.repeatable = True  # type: ignore[attr-defined]
    return view


def act_once(get_response: View) -> View:
    """The middleware. It stands outside those that set cookies, so that a repeat gets them too."""

    def middleware(request: HttpRequest) -> HttpResponse:
        if (sent := _guarded(request)) is None:
            return get_response(request)
        with _turn(sent) as is_ours:
            if not is_ours:
                return render(request, "still_saving.html", status=409)
            if first := sent.first_response():
                return first
            with _writes() as writes:
                response = get_response(request)
            # A form that was refused is drawn again and changes nothing, so it can be sent again.
            acted = response.status_code < 400 and (writes or response.status_code >= 300)
            if acted and not response.streaming:
                with suppress(DatabaseError):  # The work is done, and the person must be told so.
                    sent.remember(response)
            return response

    return middleware


def forget_old() -> None:
    Submission.objects.filter(expires_at__lte=timezone.now()).delete()


@dataclass(frozen=True)
class _Sent:
    """One request. Its ``key`` comes from all that it holds, and is stored nowhere."""

    page: str
    key: bytes
    session: str

    @property
    def digest(self) -> str:
        return hashlib.sha256(self.key).hexdigest()

    def remember(self, response: HttpResponse) -> None:
        new_session = response.cookies.get(settings.SESSION_COOKIE_NAME)
        answer = {
            "sessions": [self.session, new_session.value if new_session else self.session],
            "status": response.status_code,
            "headers": dict(response.headers),
            "cookies": [cookie.OutputString() for cookie in response.cookies.values()],
            "content": b64encode(response.content).decode(),
        }
        row = Submission(self.page, self.digest, expires_at=timezone.now() + REMEMBERED)
        row.sealed = SecretBox(self.key).encrypt(json.dumps(answer).encode())
        Submission.objects.bulk_create(
            [row],
            update_conflicts=True,
            unique_fields=["page"],
            update_fields=["digest", "sealed", "expires_at"],
        )

    def first_response(self) -> HttpResponse | None:
        recent = Submission.objects.filter(expires_at__gt=timezone.now())
        if (row := recent.filter(page=self.page, digest=self.digest).first()) is None:
            return None
        answer = json.loads(SecretBox(self.key).decrypt(bytes(row.sealed)))
        if self.session not in answer["sessions"]:  # They have logged in or out since.
            return None
        content = b64decode(answer["content"])
        response = HttpResponse(content, status=answer["status"], headers=answer["headers"])
        for cookie in answer["cookies"]:
            response.cookies.load(cookie)
        return response


def _guarded(request: HttpRequest) -> _Sent | None:
    """What a page's form sent, or None for any other request and for a large upload."""
    if request.method != "POST":
        return None
    try:
        match = resolve(request.path_info)
        size = int(request.META.get("CONTENT_LENGTH") or 0)
    except (Resolver404, ValueError):
        return None
    # The API, the webhooks, the devices and the responder's page all have no CSRF token.
    exempt = any(getattr(match.func, mark, False) for mark in ("repeatable", "csrf_exempt"))
    if exempt or size > settings.FILE_UPLOAD_MAX_MEMORY_SIZE:
        return None
    # A script may send the cookie's shorter value, which is the same on every page.
    if len(token := request.POST.get("csrfmiddlewaretoken", "")) != CSRF_TOKEN_LENGTH:
        return None
    request.resolver_match = match  # The admin's security policy is chosen by this.
    files = [(name, [_digest_of(f) for f in chosen]) for name, chosen in request.FILES.lists()]
    whole = json.dumps([request.get_full_path(), sorted(request.POST.lists()), sorted(files)])
    return _Sent(
        page=hashlib.sha256(token.encode()).hexdigest(),
        key=salted_hmac("double taps", whole, algorithm="sha256").digest(),
        session=request.COOKIES.get(settings.SESSION_COOKIE_NAME, ""),
    )


def _digest_of(file: Any) -> str:
    digest = hashlib.sha256(file.read()).hexdigest()
    file.seek(0)
    return digest


@contextmanager
def _turn(sent: _Sent) -> Iterator[bool]:
    """Wait until no identical request is being handled. Gives False if that takes too long."""
    keys = {"kind": locks.SUBMISSION_KEY, "key": int(sent.digest[:7], 16)}
    deadline = time.monotonic() + _WAIT_SECONDS
    while not sql.run("SELECT pg_try_advisory_lock(%(kind)s, %(key)s)", keys)[0][0]:
        if time.monotonic() > deadline:
            yield False
            return
        time.sleep(_RETRY_SECONDS)
    try:
        yield True
    finally:
        with suppress(DatabaseError):  # A connection that is lost takes its locks with it.
            sql.run("SELECT pg_advisory_unlock(%(kind)s, %(key)s)", keys)


@contextmanager
def _writes() -> Iterator[list[str]]:
    """Gather the statements by which the block changes something."""
    found: list[str] = []

    def note(execute: Any, statement: Any, *rest: Any) -> Any:
        if _WRITE.match(str(statement)):
            found.append(statement)
        return execute(statement, *rest)

    with connection.execute_wrapper(note):
        yield found
