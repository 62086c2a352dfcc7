"""QR codes for the pages that hand a secret to a phone."""


def svg(text: str) -> str:
    """A code on a white ground, with no size of its own, to put inside a page."""
    import segno  # Few requests need it, so the other processes do not load it.

    return segno.make(text).svg_inline(omitsize=True, light="#fff")
