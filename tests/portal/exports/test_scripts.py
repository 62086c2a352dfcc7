"""The report joins, reorders and places the letters of scripts that need it."""

import io

import pytest
from pypdf import PdfReader

from portal.exports import fonts
from tests.portal.records import episode


def drawn(text):
    """A line's characters from left to right, before any is joined or mirrored."""
    return "".join(run.text for run in fonts.runs(text))


def glyphs(text):
    return [glyph.number for run in fonts.runs(text) for glyph in run.glyphs]


@pytest.mark.parametrize(
    ("text", "pieces"),
    [
        ("אב 12 גד", ["ד", "ג", " 12 ", "ב", "א"]),
        ("Noa אב 10:30, ok", ["Noa 10:30 ", "ב", "א", ", ok"]),
        ("אב Keppra 2.5 mg.", [".Keppra 2.5 mg ", "ב", "א"]),
        ("אב (Noa) 50%", ["50% )Noa( ", "ב", "א"]),
        ("لي ١٢", ["١", "٢", " ", "ي", "ل"]),
        (f"Took {fonts.apart('אב')} 5 mg", ["Took ", "ב", "א", " 5 mg"]),
    ],
)
def test_mixed_directions_are_put_in_order(text, pieces):
    assert drawn(text) == "".join(pieces)


def test_arabic_letters_take_the_form_that_their_place_needs():
    alone, joined = glyphs("ع"), glyphs("ععع")
    assert len({*alone, *joined}) == 4
    assert glyphs("ع\N{ZERO WIDTH NON-JOINER}ع").count(alone[0]) == 2


def test_devanagari_is_joined_and_reordered():
    (ka,) = glyphs("क")
    assert glyphs("कि")[1] == ka, "the vowel is written before its consonant"
    assert len(glyphs("क्ष")) == 1
    assert glyphs("Priya क्ष") == glyphs("क्ष")


@pytest.mark.parametrize("name", ["ليلى", "נועה", "प्रिया", "রহিম", "தமிழ்", "สมชาย"])
def test_a_name_and_a_note_are_drawn_and_can_be_found(download, patient, name):
    patient.name = name
    patient.save()
    episode(patient, notes=f"Seen by {name}")
    for page, times in zip(
        PdfReader(io.BytesIO(download("report.pdf"))).pages, (1, 2), strict=True
    ):
        text = page.extract_text()
        assert text.count(name) == times and fonts.MISSING not in text
        shapes = [step for step in page.get_contents().operations if step[1] == b"Do"]
        assert len(shapes) >= times * len(glyphs(name)) > 0
