"""Making the small copy of a photo that pages show.

A phone's photo is several megabytes. On a slow network, a page of them would hold the server's
threads and the browser's connections for minutes, and an answer to an alert would wait.
"""

import io
import threading
from contextlib import suppress
from typing import IO, Any

from django.core.files.uploadedfile import UploadedFile

from detection.attachments import media_types

MEDIA_TYPE = "image/jpeg"
#: The longest side, in pixels, of each copy that is tried. Even noise fits at the last.
_SIDES = (1280, 960, 640, 320)
#: Decoding takes up to 12 bytes for each pixel, or 18 for a WebP, so only one runs at a time.
_MOST_PIXELS = {"image/jpeg": 16_000_000, "image/png": 16_000_000, "image/webp": 4_000_000}
_DECODING = threading.Lock()
#: A WebP file is read into memory whole, and a JPEG takes time in step with its length.
_MOST_FILE_BYTES = 50 * 2**20


def make(file: UploadedFile, media_type: str, most_bytes: int) -> bytes | None:
    """A JPEG within ``most_bytes``, or None if the file cannot be decoded at a small cost."""
    if media_type not in _MOST_PIXELS or (file.size or 0) > _MOST_FILE_BYTES:
        return None
    try:
        with _DECODING:
            return _shrink(file, media_type, most_bytes)
    except Exception:  # Pillow raises many kinds for a damaged file, which is still worth keeping.
        return None


def _shrink(file: IO[bytes], media_type: str, most_bytes: int) -> bytes | None:
    if not (photo := media_types.open_photo(file, media_type)):
        return None
    from PIL import Image, ImageOps  # Pillow is slow to import, and few processes need it.

    if media_type == "image/jpeg" and _is_one_scan(photo, file):
        scale = max(1, max(photo.size) // _SIDES[0])
        photo.draft("RGB", (max(1, photo.width // scale), max(1, photo.height // scale)))
    if photo.width * photo.height > _MOST_PIXELS[media_type]:
        return None
    if photo.mode == "I;16":  # Converting would turn all but the darkest greys white.
        photo = photo.point(lambda value: value / 257).convert("L")
    photo.thumbnail((_SIDES[0], _SIDES[0]))
    with suppress(Exception):  # Pillow turns the photo first, and only then fails on a bad tag.
        ImageOps.exif_transpose(photo, in_place=True)
    upright = photo.convert("RGBA")
    # A new image carries none of the photo's metadata, such as where it was taken.
    copy = Image.new("RGB", upright.size, "white")
    copy.paste(upright, mask=upright)
    for side in _SIDES:
        copy.thumbnail((side, side))
        copy.save(saved := io.BytesIO(), "JPEG", quality=65, optimize=True)
        if saved.tell() <= most_bytes:
            return saved.getvalue()
    return None


def _is_one_scan(photo: Any, file: IO[bytes]) -> bool:
    """Whether a JPEG that was just opened can be decoded at a small scale without being held whole.

    Opening stops after the first scan's header, which has two bytes for each colour in that scan.
    """
    file.seek(-8 - 2 * photo.layers, io.SEEK_CUR)
    return file.read(2) == b"\xff\xda" and not photo.info.get("progressive")
