"""Making the small copy of a photo that pages show.

A phone's photo is several megabytes. On a slow network, a page of them would hold the server's
threads and the browser's connections for minutes, and an answer to an alert would wait.
"""

import io
from typing import IO

from django.core.files.uploadedfile import UploadedFile

from detection.attachments import media_types

MEDIA_TYPE = "image/jpeg"
#: The longest side, in pixels, of each copy that is tried. Even noise fits at the last.
_SIDES = (1280, 960, 640, 320)
#: A photo that must be decoded at its full size takes four or more bytes for each of these.
_MOST_PIXELS = 16_000_000
#: A WebP file is read into memory whole, and a JPEG takes time in step with its length.
_MOST_FILE_BYTES = 50 * 2**20


def make(file: UploadedFile, media_type: str, most_bytes: int) -> bytes | None:
    """A JPEG within ``most_bytes``, or None if the file cannot be decoded at a small cost."""
    if (file.size or 0) > _MOST_FILE_BYTES:
        return None
    try:
        return _shrink(file, media_type, most_bytes)
    except Exception:  # Pillow raises many kinds for a damaged file, which is still worth keeping.
        return None


def _shrink(file: IO[bytes], media_type: str, most_bytes: int) -> bytes | None:
    if not (photo := media_types.open_photo(file, media_type)):
        return None
    from PIL import Image, ImageOps  # Pillow is slow to import, and few processes need it.

    if not photo.info.get("progressive"):  # That kind is held whole at any scale.
        photo.draft("RGB", (_SIDES[0], _SIDES[0]))
    if photo.width * photo.height > _MOST_PIXELS:
        return None
    photo.thumbnail((_SIDES[0], _SIDES[0]))
    upright = ImageOps.exif_transpose(photo).convert("RGBA")
    # A new image carries none of the photo's metadata, such as where it was taken.
    copy = Image.new("RGB", upright.size, "white")
    copy.paste(upright, mask=upright)
    for side in _SIDES:
        copy.thumbnail((side, side))
        copy.save(saved := io.BytesIO(), "JPEG", quality=65, optimize=True)
        if saved.tell() <= most_bytes:
            return saved.getvalue()
    return None
