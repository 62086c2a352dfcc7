"""The limits that every reader keeps to, so that no small file can ask for much memory or time."""

import zipfile
from math import isfinite

from biosignals.errors import BadInput

#: One file, or the unpacked contents of one archive.
MAX_BYTES = 2**30
#: A JSON document, which takes several times its size once parsed.
MAX_JSON_BYTES = 2**28
#: Values in one recording, over all channels, with gaps counted.
MAX_SAMPLES = 2**28
MAX_CHANNELS = 1024
#: An Excel workbook, which is far slower to read than text.
MAX_WORKBOOK_BYTES, MAX_WORKBOOK_CELLS = 2**28, 5_000_000
MAX_MEMBERS = 10_000
MAX_LINE = 2**16
#: Lines of one table. Each takes about 100 bytes while it is read, however short it is.
MAX_LINES = 2**25
#: Archives inside archives, the outer one included.
MAX_NESTING = 3
MIN_HZ, MAX_HZ = 1e-4, 100_000
MAX_DAYS = 31
MAX_SECONDS = MAX_DAYS * 86_400
#: Gaps are held as NaN. They may add this many values, or 20 for each real one if that is more.
FREE_GAP_SAMPLES = 2**25
_GAP_RATIO = 20
#: Up to these sizes any ratio of packing is allowed, since a dead sensor packs about 500 to 1.
#: Arrays get more than text, which is far slower to read.
_FREE_TEXT_BYTES, _FREE_ARRAY_BYTES = 2**26, 2**28
_PACKING_RATIO = 100


def check_size(size: int, limit: int = MAX_BYTES) -> None:
    if size > limit:
        raise BadInput(f"its size, unpacked, is over the limit of {limit // 2**20:,} MB")


def check_rate(name: str, hz: float) -> None:
    if not MIN_HZ <= hz <= MAX_HZ:
        raise BadInput(f"{name} has a rate of {hz:g} Hz: the limits are {MIN_HZ} and {MAX_HZ} Hz")


def check_span(name: str, seconds: float) -> None:
    if not isfinite(seconds) or abs(seconds) > MAX_SECONDS:
        raise BadInput(
            f"{name} spans {seconds / 86_400:.4g} days, over the limit of {MAX_DAYS} days"
        )


def check_samples(total: float, present: float | None = None) -> None:
    """Refuse to make ``total`` values, of which ``present`` are real and the rest are gaps."""
    if not total <= MAX_SAMPLES:
        raise BadInput(f"it would hold {total:,.0f} samples, over the limit of {MAX_SAMPLES:,}")
    if present is not None and total - present > max(FREE_GAP_SAMPLES, _GAP_RATIO * present):
        raise BadInput(
            f"its gaps would take {total - present:,.0f} samples, over the limit of "
            f"{FREE_GAP_SAMPLES:,}: check its times, or split it at the longest gap"
        )


def unpacked_limit(packed: int, free: int = _FREE_TEXT_BYTES) -> int:
    """The most that ``packed`` bytes may unpack to."""
    return min(MAX_BYTES, max(free, _PACKING_RATIO * packed))


def check_lines(text: bytes) -> None:
    if max(text.count(b"\n"), text.count(b"\r")) > MAX_LINES:
        raise BadInput(f"it has more lines than the limit of {MAX_LINES:,}: split it")


def check_listing(archive: bytes) -> None:
    """Refuse a list of files so long that ``zipfile`` would be slow even to read it."""
    if archive.count(b"PK\x01\x02") > 5 * MAX_MEMBERS:  # with room for archives inside it
        raise BadInput(f"it holds more files than the limit of {MAX_MEMBERS:,}")


def check_archive(archive: zipfile.ZipFile) -> int:
    """Refuse an archive by what it claims to hold, and return that size in bytes.

    The claim is binding, since ``zipfile`` never yields more of a member than was declared.
    """
    members = archive.infolist()
    if len(members) > MAX_MEMBERS:
        raise BadInput(f"it holds {len(members):,} files, over the limit of {MAX_MEMBERS:,}")
    unpacked = sum(member.file_size for member in members)
    packed = sum(member.compress_size for member in members)
    arrays = all(member.filename.endswith(".npy") for member in members)
    check_size(unpacked, unpacked_limit(packed, _FREE_ARRAY_BYTES if arrays else _FREE_TEXT_BYTES))
    for member in members:
        if not 0 <= member.header_offset < MAX_BYTES:
            raise BadInput("it is damaged: a file's place in the archive is impossible")
        if member.flag_bits & 1:
            raise BadInput("it is protected by a password: unpack it first")
        # The other methods unpack a whole block at once, whatever size was declared.
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise BadInput("it is packed by a method other than deflate: unpack it first")
    return unpacked
