"""Telling what a video or photo is from its bytes. Its name and stated type are never trusted."""

import struct
from collections.abc import Callable, Iterator
from itertools import islice
from typing import IO, TYPE_CHECKING

from django.utils.translation import gettext as _

from biosignals import BadInput

if TYPE_CHECKING:
    from PIL.Image import Image

#: The types that phones record, with the extension that a download gets. None can hold a script.
EXTENSIONS = {
    "video/mp4": "mp4",
    "video/quicktime": "mov",
    "video/3gpp": "3gp",
    "video/webm": "webm",
    "image/jpeg": "jpg",
    "image/png": "png",
    "image/webp": "webp",
    "image/heic": "heic",
}
_HEIF_BRANDS = (b"heic", b"heix", b"hevc", b"mif1")
_EBML = b"\x1a\x45\xdf\xa3"
#: A file has a few boxes at each level, or a few thousand if it was written in fragments.
_MOST_BOXES = 20_000


def of(file: IO[bytes], size: int) -> str:
    """The file's type, which is one of ``EXTENSIONS``."""
    file.seek(0)
    head = file.read(64)
    if head[4:8] == b"ftyp":
        found = _of_boxes(file, size, brand=head[8:12])
    elif head.startswith(_EBML):
        found = "video/webm" if b"webm" in head else ""
    else:
        found = _of_photo(file)
    if not found:
        raise BadInput(
            _("This is not a video or photo. Use MP4, MOV, 3GP, WebM, JPEG, PNG, WebP or HEIC.")
        )
    return found


def open_photo(file: IO[bytes], media_type: str) -> "Image | None":
    """The photo, if Pillow takes it for that type. Only a WebP is read beyond its headers."""
    # Pillow is slow to import, and few processes need it.
    from PIL import JpegImagePlugin, PngImagePlugin, WebPImagePlugin

    readers: dict[str, Callable[[IO[bytes]], Image]] = {
        "image/jpeg": JpegImagePlugin.JpegImageFile,
        "image/png": PngImagePlugin.PngImageFile,
        "image/webp": WebPImagePlugin.WebPImageFile,
    }
    file.seek(0)
    try:
        return readers[media_type](file)
    except (SyntaxError, OSError, ValueError):
        return None


def _of_photo(file: IO[bytes]) -> str:
    file.seek(0)
    head = file.read(15)
    if head[:4] + head[8:] == b"RIFFWEBPVP8":
        return "image/webp"
    return next((each for each in ("image/jpeg", "image/png") if open_photo(file, each)), "")


def _of_boxes(file: IO[bytes], size: int, brand: bytes) -> str:
    """MP4, MOV, 3GP and HEIC are all made of the nested boxes of ISO/IEC 14496-12."""
    if brand in _HEIF_BRANDS:
        return "image/heic" if any(_find(file, 0, size, b"meta")) else ""
    if brand == b"avif":  # This kind of photo has no "moov" box, but is no unfinished video.
        return ""
    if not any(_find(file, 0, size, b"moov")):
        raise BadInput(_cut_short())
    for start, _end in _find(file, 0, size, b"moov", b"trak", b"mdia", b"hdlr"):
        file.seek(start + 8)
        if file.read(4) == b"vide":
            kinds = {b"qt ": "video/quicktime", b"3gp": "video/3gpp"}
            return kinds.get(brand[:3], "video/mp4")
    return ""


def _find(file: IO[bytes], start: int, end: int, *path: bytes) -> Iterator[tuple[int, int]]:
    """Where the contents lie of each box that is reached through these names."""
    boxes = list(islice(_boxes(file, start, end), _MOST_BOXES if start == 0 else 100))
    # Taking only the first few keeps a made-up file from multiplying the work at each level.
    for first, last in [(a, b) for name, a, b in boxes if name == path[0]][:16]:
        yield from _find(file, first, last, *path[1:]) if path[1:] else [(first, last)]


def _boxes(file: IO[bytes], start: int, end: int) -> Iterator[tuple[bytes, int, int]]:
    while start + 8 <= end:
        file.seek(start)
        length, name, long_length = struct.unpack(">I4sQ", file.read(16).ljust(16, b"\0"))
        header = 16 if length == 1 else 8
        length = {0: end - start, 1: long_length}.get(length, length)
        if length < header or start + length > end:
            # Some phones put data of their own after the last box, so only these two matter.
            if name in (b"mdat", b"moov"):
                raise BadInput(_cut_short())
            return
        yield name, start + header, start + length
        start += length


def _cut_short() -> str:
    return _("This video is incomplete. Wait until the phone has saved it, and choose it again.")
