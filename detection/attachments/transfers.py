"""Receiving and sending attachments over HTTP, for the pages and the API alike."""

import re
import threading
import weakref
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from django.contrib import messages
from django.http import (
    HttpRequest,
    HttpResponse,
    HttpResponseBase,
    HttpResponseRedirect,
    JsonResponse,
    StreamingHttpResponse,
)
from django.shortcuts import get_object_or_404
from django.utils.http import content_disposition_header, quote_etag
from django.utils.translation import gettext as _

from biosignals import BadInput
from detection.attachments import previews, storage
from detection.models import Attachment, AttachmentPreview, Episode
from patients import audit

#: A slow upload holds one of a web process's eight threads. The others stay free for answers.
_UPLOADS = threading.BoundedSemaphore(2)
#: So does a long download, for as long as its reader pauses.
_DOWNLOADS = threading.BoundedSemaphore(2)
#: And so does a player's range, which is more than a connection's buffers may hold.
_RANGES = threading.BoundedSemaphore(2)
#: The room that a form's other fields and boundaries may take.
_FORM_BYTES = 10_000
#: A player that is paused stops reading, so it gets a little at a time and asks again.
_MOST_IN_A_RANGE = 2 * storage.PART_BYTES
_RANGE = re.compile(r"bytes=(\d{0,18})-(\d{0,18})")
_NEVER_A_PAGE = {
    "Content-Security-Policy": "default-src 'none'; sandbox",
    "Cross-Origin-Resource-Policy": "same-origin",
}


@contextmanager
def receiving(request: Any) -> Iterator[None]:
    """Read an upload's body only within this, which refuses what it can from the headers alone."""
    length = request.META.get("CONTENT_LENGTH") or ""
    storage.check_room(int(length[:18]) - _FORM_BYTES if length.isdecimal() else 0)
    with ExitStack() as turn:
        if not _take(_UPLOADS, turn):
            raise BadInput(_("Other videos are being sent. Try again in a minute."))
        yield


def store(request: HttpRequest, episode: Episode, user: Any, name: str) -> None:
    """Keep the file that a page's form has sent."""
    if not (file := request.FILES.get("file")):
        raise BadInput(_("Choose a video or photo first."))
    made = storage.add(episode, file, user, name)
    subject = f"attachment {made.pk} added to episode {made.episode_id} by {name}"
    audit.record(user, episode.patient_id, "change", subject)


def outcome(request: HttpRequest, back: str, error: BadInput | None = None) -> HttpResponse:
    """Say how an upload ended: to the page's script, or else on the page at ``back``."""
    words = str(error) if error else _("It is saved, and only the care team can see it.")
    if request.headers.get("Accept") == "application/json":
        status = 413 if isinstance(error, storage.TooLarge) else 400 if error else 200
        return JsonResponse({"message": words}, status=status)
    (messages.error if error else messages.success)(request, words)
    return HttpResponseRedirect(back, status=303)


def send(request: Any, attachment: Attachment, to_player: bool = True) -> HttpResponseBase:
    """The file, or the range that was asked for. A browser plays or saves it, and never runs it.

    Only a player may get less than it asked for, since a resumed download would be left short.
    """
    size, tag = attachment.size, quote_etag(attachment.digest)
    is_same_file = request.headers.get("If-Range", tag) == tag
    asked = _RANGE.fullmatch(request.headers.get("Range", "")) if is_same_file else None
    start, end = _span(size, *asked.groups()) if asked else (0, size)
    if start >= end:
        return HttpResponse(status=416, headers={"Content-Range": f"bytes */{size}"})
    is_head, turn = request.method == "HEAD", ExitStack()
    if asked and to_player and not asked[2]:
        end = min(end, start + _MOST_IN_A_RANGE)
    if not is_head:
        end = start + _allowed_bytes(end - start, turn, may_shorten=bool(asked) and to_player)
        if end == start:
            words = "Other videos or photos are being downloaded. Try again in a minute."
            plain = "text/plain; charset=utf-8"
            return HttpResponse(words, plain, status=503, headers={"Retry-After": "60"})
    headers = {
        "Content-Type": attachment.media_type,
        "Content-Length": str(end - start),
        "Content-Disposition": content_disposition_header(True, storage.file_name(attachment)),
        "Accept-Ranges": "bytes",
        "ETag": tag,  # Without this, a browser starts a broken download again from nothing.
        **_NEVER_A_PAGE,
    }
    if asked:
        headers["Content-Range"] = f"bytes {start}-{end - 1}/{size}"
    content = _Content(() if is_head else storage.read(attachment, start, end), turn)
    return StreamingHttpResponse(content, status=206 if asked else 200, headers=headers)


def send_preview(request: Any, attachment: Attachment) -> HttpResponse:
    """The small copy of a photo. It holds no thread while it is read, so it needs no turn."""
    preview = get_object_or_404(AttachmentPreview, attachment=attachment)
    return HttpResponse(bytes(preview.data), previews.MEDIA_TYPE, headers=_NEVER_A_PAGE)


def _allowed_bytes(wanted: int, turn: ExitStack, may_shorten: bool) -> int:
    """How much of a file may be sent now, or 0. Any turn that this needs is put on ``turn``."""
    if wanted <= storage.BUFFERED_BYTES:
        return wanted
    if not may_shorten:
        return wanted if _take(_DOWNLOADS, turn) else 0
    if wanted > _MOST_IN_A_RANGE and _take(_DOWNLOADS, turn):
        return wanted
    return min(wanted, _MOST_IN_A_RANGE) if _take(_RANGES, turn) else storage.BUFFERED_BYTES


def _take(turns: threading.BoundedSemaphore, turn: ExitStack) -> bool:
    """Take one of ``turns`` until ``turn`` is closed, and say whether one was free."""
    if is_free := turns.acquire(blocking=False):
        turn.callback(turns.release)
    return is_free


class _Content:
    """A response's bytes. Its turn ends when it is closed or dropped, even if it is unread."""

    def __init__(self, parts: Iterable[bytes], turn: ExitStack) -> None:
        self._parts = parts
        self.close = weakref.finalize(self, turn.close)

    def __iter__(self) -> Iterator[bytes]:
        yield from self._parts


def _span(size: int, first: str, last: str) -> tuple[int, int]:
    if not first:
        return max(0, size - int(last or 0)), size
    return int(first), min(size, int(last) + 1) if last else size
