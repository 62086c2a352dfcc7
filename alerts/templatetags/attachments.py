"""The limit that the form for a video or photo states."""

from typing import Any

from django import template

from detection.attachments import storage

register = template.Library()


@register.simple_tag
def attachment_limit() -> dict[str, Any]:
    return {"mb": storage.MOST_MB, "bytes": storage.MOST_BYTES, "refusal": str(storage.TooLarge())}
