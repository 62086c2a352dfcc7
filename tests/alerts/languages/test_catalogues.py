"""The translations that come with Ictal are whole, and are the ones that it runs with."""

import gettext
import io
import re

import pytest
from django.utils import translation

from alerts import labels, languages, text_size
from alerts.models import Alert, ChannelName, Response
from alerts.translations import catalogue, sources
from biosignals.seizure_types import SEIZURE_TYPES, UNCLASSIFIED
from patients.models import Fault
from tests.releases.test_translations import write_catalogue

REFRESH = "run `make translations`, and translate what it lists"
each_language = pytest.mark.parametrize("language", languages.SHIPPED)


@pytest.fixture(scope="module")
def wanted():
    return sources.messages()


def entries_of(language):
    return catalogue.read(catalogue.source_of(language).read_text(encoding="utf-8"))


def placeholders(text):
    return sorted(re.findall(r"%(?:\(\w+\))?(?:\.\d)?.?", text))


def numbers(text):
    return sorted(re.findall(r"\d+", re.sub(r"\.\df", "", text)))


@each_language
def test_every_string_is_translated_with_its_placeholders_and_numbers(language, wanted):
    entries = entries_of(language)
    lacking = [each.text for each in wanted if each not in entries or not all(entries[each].forms)]
    assert not lacking, REFRESH
    assert len(wanted) > 300
    for message in wanted:
        for form in entries[message].forms:
            assert placeholders(form) == placeholders(message.text), form
            assert numbers(form) == numbers(message.text), form
    assert "machine translation" in entries[catalogue.HEADER].comments[0]


@each_language
def test_the_compiled_catalogue_is_that_of_its_source(language):
    entries, stored = entries_of(language), catalogue.compiled_of(language).read_bytes()
    assert stored == catalogue.compiled(entries), REFRESH
    with translation.override(language):
        for (context, text, plural), entry in entries.items():
            if plural:
                assert translation.ngettext(text, plural, 2) == entry.forms[1]
            elif text:
                found = (
                    translation.pgettext(context, text) if context else translation.gettext(text)
                )
                assert found == entry.forms[0]


@pytest.mark.parametrize("language", ["es", "fr", "de"])
def test_no_translation_in_latin_letters_takes_a_text_out_of_gsm_7(language):
    for entry in entries_of(language).values():
        padded = text_size.compact(entry.forms[0], []).ljust(612)
        assert text_size.segments(padded) == 4, entry.forms


def test_a_refresh_keeps_translations_and_comments_and_adds_what_is_new():
    before = '# Mine\nmsgid ""\nmsgstr "Content-Type: text/plain; charset=UTF-8\\n"\n\n'
    before += '# Checked\nmsgid "Map"\nmsgstr ""\n"Ka\\"r"\n"te"\n\nmsgid "Old"\nmsgstr "Alt"\n'
    kept, new = sources.Message("", "Map"), sources.Message("", "New")
    after = catalogue.read(catalogue.write(catalogue.read(before), {kept: "a.py", new: "b.py"}))
    assert list(after) == [catalogue.HEADER, kept, new]
    assert after[kept].comments == ["# Checked"]
    compiled = gettext.GNUTranslations(io.BytesIO(catalogue.compiled(after)))
    assert [compiled.gettext(each) for each in ("Map", "New")] == ['Ka"rte', "New"]


def test_every_label_that_a_contact_may_see_is_listed():
    shown = {name for code, name in SEIZURE_TYPES.items() if code != UNCLASSIFIED}
    shown |= {*Fault.Kind.labels, *Alert.State.labels}
    shown |= {label.lower() for label in Response.Answer.labels + ChannelName.labels}
    assert shown - set(labels.LABELS) == set(), f"add these to alerts/labels.py, {REFRESH}"


def test_an_operators_own_words_win_and_their_language_can_be_chosen(settings, tmp_path):
    write_catalogue(tmp_path, "de", {"Map": "Stadtplan"})
    write_catalogue(tmp_path, "pt_BR", {"Map": "Mapa"})
    settings.LOCALE_PATHS = [tmp_path, *settings.LOCALE_PATHS]
    with translation.override("de"):
        assert translation.gettext("Map") == "Stadtplan"
        assert translation.gettext("First aid") == "Erste Hilfe"
    assert list(dict(languages.choices())) == ["", "en", "es", "fr", "de", "hi", "pt-br"]
