"""What the pages say and offer while an alert is open, on a phone, in a real browser."""

from contextlib import ExitStack
from datetime import timedelta
from itertools import product

import pytest
from playwright.sync_api import expect

from alerts.escalation import notices, plans, responses
from alerts.models import Alert, Step
from patients.models import Patient
from tests.alerts.support import EFUA, KOFI, YAW, link_in
from tests.pages import barriers, log_in
from tests.portal.family.support import protect, url

NOBODY = "Nobody could be reached: phone for help yourself"
PHONE, TABLET = {"width": 390, "height": 664}, {"width": 1024, "height": 768}
expect.set_options(timeout=60_000)


@pytest.fixture
def open_page(browser, live_server, story, parent, patient):
    """Efua's phone. Its clock is moved on, so that no test waits for a refresh."""
    story.efua.user = parent
    story.efua.save()
    protect(patient)
    with ExitStack() as contexts:

        def open_page(path, script=True, size=PHONE):
            options = {"base_url": live_server.url, "viewport": size, "java_script_enabled": script}
            page = contexts.enter_context(browser.new_context(**options)).new_page()
            page.set_default_timeout(60_000)
            if script:
                page.clock.install()
            log_in(page, parent, live_server.url)
            page.goto(path)
            if script and page.locator("#lost").is_visible():
                # The false clock makes a new page look old, until it has refreshed once.
                page.clock.fast_forward(3000)
                expect(page.locator("#lost")).to_be_hidden()
            page.has_script = script
            return page

        yield open_page


def refresh(page, until):
    """Let the page refresh itself, and wait for it to show some text."""
    if page.has_script:
        page.clock.fast_forward(3000)
    else:
        page.reload()
    expect(page.locator("main")).to_contain_text(until)


def centre(page, name, nth=0):
    button = page.get_by_role("button", name=name, exact=True).nth(nth)
    expect(button).to_be_in_viewport()
    box = button.bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def tap(page, spot):
    """Tap a spot, once the moment has passed in which a changed card takes no taps.

    During that moment Playwright's own click would scroll the page about, which no finger does.
    """
    if page.has_script:
        page.evaluate("document.querySelector('#alarms')?.getAnimations().forEach(a => a.finish())")
    page.mouse.click(*spot)


class Places:
    """Every place in which a button has been, to check that no answer comes to another's."""

    def __init__(self, page):
        self.page, self.seen = page, set()
        self.check()

    def check(self):
        for *names, box in self.page.evaluate("""[...document.querySelectorAll(
            ".answers button, .endings button")].map((button) => [button.formAction,
            button.value || button.form.answer.value, button.getBoundingClientRect().toJSON()])"""):
            self.seen.add((tuple(names), box["left"], box["right"], box["top"], box["bottom"]))
        for one, other in product(self.seen, repeat=2):
            overlap = one[1] < other[2] and other[1] < one[2]
            overlap = overlap and one[3] < other[4] and other[3] < one[4]
            assert one[0] == other[0] or not overlap


def expect_the_warning_first(page, phones):
    expect(page.get_by_role("heading").first).to_have_text(NOBODY)
    expect(page.get_by_role("heading", name=NOBODY)).to_be_in_viewport(ratio=1)
    links = page.locator("a[href^='tel:']")
    assert [link.get_attribute("href") for link in links.all()] == [f"tel:{n}" for n in phones]
    for link in links.all():
        expect(link).to_be_in_viewport(ratio=1)


def test_help_that_twilio_fails_says_so_first(open_page, story, patient):
    story.twilio.misbehave(status=500)
    page = open_page(url("now", patient))
    spot = centre(page, "Call for help")
    tap(page, spot)
    expect(page.get_by_text("Nobody has been told yet")).to_be_in_viewport()
    story.settle()
    refresh(page, NOBODY)
    expect_the_warning_first(page, [EFUA, KOFI])
    text = page.inner_text("body")
    assert "its way" not in text and "Waiting for an answer" not in text and "500" not in text
    assert "Efua, Kofi: Twilio had trouble of its own" in text and "status.twilio.com" in text
    assert barriers(page) == []
    assert not page.evaluate("([x, y]) => document.elementFromPoint(x, y).closest('button')", spot)
    page.evaluate("scrollTo(0, 900)")
    expect_the_warning_first(page, [EFUA, KOFI])
    expect_the_warning_first(open_page("/watch/"), [EFUA, KOFI])


def test_help_that_no_worker_takes_up_says_so_first(open_page, story, patient):
    page = open_page(url("now", patient), script=False)
    page.get_by_role("button", name="Call for help").click()
    expect(page.get_by_text("Nobody has been told yet")).to_be_visible()
    story.clock.shift(timedelta(seconds=5))
    refresh(page, "has not acted on it")
    expect_the_warning_first(page, [EFUA, KOFI])


@pytest.mark.parametrize("script", [True, False])
def test_a_responders_second_tap_changes_nothing(open_page, story, script):
    story.seizure()
    page = open_page(story.link(KOFI), script)
    places, spot = Places(page), centre(page, "I'm on my way")
    assert EFUA not in page.content()
    tap(page, spot)
    expect(page.get_by_text("You are on the way")).to_be_visible()
    tap(page, spot)
    story.tap(EFUA, "cannot_go")
    refresh(page, "Efua: cannot go")
    places.check()
    tap(page, spot)
    assert list(story.alert.responses.values_list("answer", flat=True)) == [
        "on_my_way",
        "cannot_go",
    ]

    page.get_by_role("button", name="I can't go").click()
    expect(page.get_by_text("You cannot go")).to_be_visible()
    expect_the_warning_first(page, [EFUA])
    places.check()
    assert centre(page, "I'm on my way") == spot


@pytest.mark.parametrize("script", [True, False])
def test_no_answer_on_now_takes_the_place_of_another(open_page, story, patient, script):
    story.twilio.misbehave(status=500)
    story.seizure()
    page = open_page(url("now", patient), script)
    places, spot = Places(page), centre(page, "I'm on my way")
    tap(page, spot)
    expect(page.get_by_text("You are on the way")).to_be_visible()
    places.check()
    tap(page, spot)
    refresh(page, "On the way: Efua")
    assert story.alert.state == "acknowledged"
    page.get_by_role("button", name="I'm with them").click()
    expect(page.get_by_text("You are with them")).to_be_visible()
    places.check()


@pytest.mark.parametrize(("script", "size"), [(True, TABLET), (False, PHONE)])
def test_no_patients_card_moves_under_the_thumb(open_page, story, parent, script, size):
    def alert_for(name, kind):
        story.clock.shift(timedelta(seconds=1))
        other = Patient.objects.create(name=name)
        other.team.create(user=parent)
        return other.alerts.create(kind=kind, state="escalating")

    story.seizure()
    second = alert_for("Bea", "seizure")
    page = open_page("/watch/", script, size)
    places, spot = Places(page), centre(page, "I'm on my way")
    tap(page, spot)
    expect(page.get_by_text("You are on the way")).to_be_visible()
    places.check()
    tap(page, spot)
    responses.respond_as_user(story.alert, parent, "close")
    third = alert_for("Cal", "prolonged")
    refresh(page, "Prolonged seizure")
    places.check()
    story.clock.shift(timedelta(hours=1))
    second.responses.create(answer="cannot_go", name="Yaw")
    refresh(page, "Yaw: cannot go")
    places.check()
    tap(page, spot)
    assert Alert.objects.filter(pk__in=[second.pk, third.pk], state="escalating").count() == 2


def test_a_parent_who_called_for_help_and_is_there_still_waits_for_the_others(
    open_page, story, patient
):
    page = open_page(url("now", patient))
    page.get_by_role("button", name="Call for help").click()
    expect(page.get_by_text("is recorded")).to_be_visible()
    story.settle()
    refresh(page, "Nobody has answered yet")
    tap(page, centre(page, "I'm with them"))
    expect(page.get_by_text("With them: Efua. Nobody else has said")).to_be_in_viewport()
    expect(page.get_by_role("button", name="I'm with them")).to_have_count(0)
    story.settle()
    assert KOFI in story.called()
    story.tap(KOFI, "cannot_go")
    refresh(page, NOBODY)


def test_a_corrected_number_is_untested(open_page, story, patient):
    story.kofi.phone = YAW
    story.kofi.save()
    notices.send_test(story.kofi)
    story.settle()
    old_link = link_in(story.texts(YAW)[0])
    page = open_page(url("setup", patient))
    row = page.locator("#contacts li", has_text="Kofi")
    expect(row).to_contain_text("Last test")
    row.get_by_role("link", name="Kofi").click()
    page.get_by_label("Phone").fill(KOFI)
    page.get_by_role("button", name="Save").click()
    expect(row).to_contain_text(KOFI)
    assert not page.request.post(old_link, form={"answer": "on_my_way"}).ok
    page.reload()
    assert "has not answered a test" in row.inner_text() and "Last test" not in row.inner_text()
    row.get_by_role("button").click()
    expect(row).to_contain_text("Last test")
    story.settle()
    assert len(story.texts(KOFI)) == 1


def test_saying_no_in_the_history_offers_to_end_the_alert(open_page, story, patient):
    page = open_page(url("episode", patient, story.seizure()))
    end = page.get_by_role("button", name="End the alert")
    expect(end).to_have_count(0)
    page.get_by_role("button", name="No, it was not").click()
    expect(end).to_be_in_viewport()
    expect(page.get_by_text("the calls and the siren go on")).to_be_in_viewport()
    assert story.alert.state == "escalating"
    end.click()
    expect(page.get_by_text("The alert has ended")).to_be_visible()
    assert story.alert.state == "false_alarm" and "still open" not in page.inner_text("body")


def test_a_first_call_after_half_an_hour_wakes_nobody(open_page, story, patient):
    late = patient.plans.create(name="Night", when="night")
    plans.set_steps(late, [Step(channel="sms"), Step(channel="voice", after_seconds=1800)])
    item = open_page(url("setup", patient)).locator("li", has_text="Someone is woken at night")
    expect(item).to_contain_text("Missing")
    expect(item).to_contain_text("“Night”, the first call or push comes after 30 min")


def test_removing_someone_asks_about_their_contact(open_page, story, patient, parent):
    story.kofi.delete()
    page = open_page(f"/team/members/{parent.memberships.get().pk}/remove/")
    expect(page.get_by_text("nobody is told of Ama's seizures")).to_be_in_viewport()
    page.get_by_role("button", name="Remove").click()
    assert parent.memberships.exists()
    page.get_by_label("Stop alerting them").check()
    page.get_by_role("button", name="Remove").click()
    expect(page.get_by_text("Ama now has no contact")).to_be_visible()
    assert not patient.contacts.exists() and not parent.memberships.exists()
