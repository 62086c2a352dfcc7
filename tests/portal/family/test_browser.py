"""The pages in a real browser. Its clock is moved on, so that no test waits for a refresh."""

from types import SimpleNamespace

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from tests.alerts.support import HOME, KOFI
from tests.portal.family.support import episode, fault, protect, url

SIZES = {"phone": (390, 760, "dark"), "desktop": (1280, 800, "light")}
GREEN = "rgb(22, 101, 52)"
# Headless Chromium plays without a tap. This holds sound back as a phone does, and notes the notes.
SPEAKER = """
window.notes = [];
const start = OscillatorNode.prototype.start;
OscillatorNode.prototype.start = function (at) { notes.push(this.type); start.call(this, at); };
window.AudioContext = class extends AudioContext { constructor() { super(); this.suspend(); } };
addEventListener("securitypolicyviolation", (e) => console.error("Policy: " + e.blockedURI));
"""
expect.set_options(timeout=60_000)


@pytest.fixture(params=SIZES)
def visit(request, browser, live_server, story, efua, patient):
    width, height, scheme = SIZES[request.param]
    options = {"viewport": {"width": width, "height": height}, "color_scheme": scheme}
    protect(patient)
    with browser.new_context(base_url=live_server.url, **options) as context:
        context.set_default_timeout(60_000)
        session = {"name": "sessionid", "value": efua.cookies["sessionid"].value}
        context.add_cookies([session | {"url": live_server.url}])
        context.add_init_script(SPEAKER)
        context.clock.install()
        page, errors = context.new_page(), []
        page.on("pageerror", lambda error: errors.append(str(error)))
        page.on("console", lambda line: "Policy" in line.text and errors.append(line.text))

        def check():
            # Checking each of 600 time zones would take longer than the whole test.
            found = Axe().run(page, {"exclude": ["option"]}).response["violations"]
            assert [each for each in found if each["impact"] in ("serious", "critical")] == []
            assert page.evaluate("document.documentElement.scrollWidth") <= width

        def press(name):
            page.get_by_role("button", name=name, exact=True).click()

        yield SimpleNamespace(page=page, check=check, press=press)
        assert errors == []


def is_green(page):
    colours = "[...document.querySelectorAll('*')].map((e) => getComputedStyle(e).backgroundColor)"
    return GREEN in page.evaluate(colours)


def plays(page):
    """The wave of what sounds within the time of one chime, or None."""
    page.evaluate("notes.length = 0")
    page.clock.fast_forward(11_000)
    return page.evaluate("notes[0]")


def test_the_family_reviews_an_event_and_keeps_the_diary(visit, patient):
    page, event = visit.page, episode(patient)
    page.goto(url("history", patient))
    visit.check()
    page.get_by_role("link", name="Thu 15 Jan, 03:02").click()
    visit.check()
    page.get_by_label("what set it off").fill("brushing teeth")
    page.keyboard.press("Enter")
    expect(page.get_by_text("Not a seizure")).to_be_visible()
    assert event.reviews.values_list("role", "cause").get() == ("family", "brushing teeth")

    page.get_by_role("link", name="History").click()
    page.get_by_role("link", name="Add a missed seizure").click()
    visit.check()
    page.get_by_label("When it began").fill("2026-01-14T19:30")
    page.get_by_label("Minutes").fill("2")
    page.get_by_label("tiredness").check()
    visit.press("Add to the diary")
    expect(page.get_by_role("heading", name="Wed 14 Jan 2026, 19:30")).to_be_visible()
    entry = patient.episodes.get(source="diary")
    assert (entry.seconds, entry.triggers) == (120, ["tiredness"])


def test_the_board_sounds_until_someone_answers(visit, story, patient):
    page = visit.page
    page.goto("/watch/")
    expect(page.get_by_text("Sound is blocked")).to_be_visible()
    visit.press("Switch sound on")
    expect(page.get_by_text("Sound is blocked")).to_be_hidden()
    assert plays(page) is None

    story.seizure()
    page.clock.fast_forward(3000)
    expect(page.get_by_role("button", name="I'm on my way")).to_be_in_viewport()
    assert not is_green(page)
    visit.check()
    assert plays(page) == "square"
    visit.press("I'm on my way")
    expect(page.get_by_text("Efua: on the way")).to_be_visible()
    assert plays(page) is None
    story.settle()
    assert story.alert.state == "acknowledged" and "Efua" in story.texts(KOFI)[-1]

    patient.devices.create(name="Wrist", last_seen=fault(patient).since)
    page.clock.fast_forward(3000)
    expect(page.get_by_text("gone quiet")).to_be_visible()
    page.clock.fast_forward(10_000)
    assert plays(page) == "triangle"
    visit.press("Quiet the chime")
    assert plays(page) is None
    fault(patient, "not_worn", detail="It was taken off.")
    page.clock.fast_forward(3000)
    expect(page.get_by_text("taken off")).to_be_visible()
    page.clock.fast_forward(10_000)
    assert plays(page) == "triangle"


def test_a_page_that_has_lost_the_server_says_so_and_is_not_green(visit, patient):
    page, warning = visit.page, visit.page.get_by_text("No connection to Ictal")
    page.goto("/")
    expect(page.get_by_role("heading", name="Protected")).to_be_visible()
    assert is_green(page)
    visit.check()
    page.context.set_offline(True)
    visit.press("Call for help")
    expect(page.get_by_text("phone for it yourself")).to_be_in_viewport()
    page.clock.fast_forward(3000)
    expect(warning).to_be_in_viewport()
    expect(page.get_by_role("heading", name="Unknown")).to_be_visible()
    assert not is_green(page) and "Protected" not in page.inner_text("body") + page.title()
    visit.check()
    page.context.set_offline(False)
    expect(warning).to_be_hidden()
    assert is_green(page)

    page.get_by_role("link", name="Board", exact=True).click()
    visit.press("Switch sound on")
    hanging = []
    page.route("**/?live", lambda route: hanging.append(route))
    page.clock.fast_forward(8500)
    assert warning.is_visible() and not is_green(page)
    page.clock.fast_forward(10_000)
    assert plays(page) == "triangle"

    page.context.clear_cookies()
    page.unroute_all(behavior="ignoreErrors")
    page.clock.fast_forward(6000)
    expect(page.get_by_role("link", name="Log in again")).to_be_visible()
    assert not is_green(page)


@pytest.mark.parametrize("visit", ["phone"], indirect=True)
def test_a_page_whose_script_never_came_does_not_stay_green(visit):
    page = visit.page
    page.route("**/live*.js", lambda route: route.abort())
    page.goto("/")
    page.evaluate("document.getAnimations().forEach((each) => each.finish())")
    assert not is_green(page) and "Protected" not in page.inner_text("body")


@pytest.mark.parametrize("visit", ["phone"], indirect=True)
def test_a_wearer_sets_up_and_sends_their_position_from_a_phone(visit, story, patient):
    page = visit.page
    patient.team.update(role="wearer")
    page.context.grant_permissions(["geolocation"])
    page.context.set_geolocation({"latitude": HOME[0], "longitude": HOME[1]})
    for name in ("pause", "care", "contact", "plan", "setup", "place"):
        page.goto(url(name, patient))
        visit.check()
    page.get_by_label("Name").fill("Home")
    visit.press("Use this phone's position")
    expect(page.get_by_label("Position")).to_have_value("52.52001, 13.40495")
    visit.press("Save")
    page.get_by_role("link", name="Where").click()
    visit.press("Send my location")
    expect(page.get_by_role("heading", name="At Home")).to_be_visible()
    visit.check()
    story.settle()
    assert "q=52.52001,13.40495" in story.texts(KOFI)[0]


def test_now_gives_first_aid_for_a_fall_until_a_seizure_follows(visit, story, patient):
    page, story.episode = visit.page, episode(patient, 0, type="fall")
    story.cue("fall", reason="a fall, then lying still for 30 s")
    page.goto(url("now", patient))
    expect(page.get_by_text("do not move them")).to_be_visible()
    visit.check()
    story.episode.type = "tonic-clonic"
    story.episode.save()
    story.cue("detected")
    page.clock.fast_forward(3000)
    expect(page.get_by_text("do not move them")).to_be_hidden()
    expect(page.get_by_role("heading", name="First aid")).to_be_visible()
