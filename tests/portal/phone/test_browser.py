"""The phone's page in a real browser."""

import time
from types import SimpleNamespace

import numpy as np
import pytest
from django.core.servers.basehttp import WSGIRequestHandler
from playwright.sync_api import expect

from biosignals.simulation import simulate
from biosignals.units import STANDARD_GRAVITY
from detection.models import Episode
from detection.pipeline import loop
from devices.models import Device, PendingWindow
from devices.storage import pending, windows
from portal.phone import pairing
from tests import pages
from tests.biosignals.falls import wearer
from tests.detection.support import use
from tests.devices.support import at
from tests.servers import wait_for

LONG = {"timeout": 90_000}
MOTHER = "+12025550181"
# Readings at 60 Hz with uneven stamps, the first of them `ago` seconds old, until they run out.
# They catch up after a stall, so that a busy machine makes no gaps.
MOVE = """([rows, ago]) => {
  const start = performance.now() - 1000 * ago;
  let next = 0;
  clearInterval(window.moving);
  const move = () => {
    for (; next < rows.length && start + next * 1000 / 60 < performance.now(); next++) {
      const [x, y, z] = rows[next];
      const reading = {accelerationIncludingGravity: {x, y, z}};
      const event = new DeviceMotionEvent("devicemotion", reading);
      const value = start + next * 1000 / 60 + 3 * Math.sin(next);
      dispatchEvent(Object.defineProperty(event, "timeStamp", {value}));
    }
  };
  move();
  window.moving = setInterval(move, 50);
}"""
# Notes each tone that is played, and each request for the screen, and asks as an iPhone does.
SPY = """
window.tones = new Set();
const start = OscillatorNode.prototype.start;
OscillatorNode.prototype.start = function (when) {
  if (this.context.state === "running") tones.add(this.frequency.value);
  start.call(this, when);
};
const request = navigator.wakeLock.request.bind(navigator.wakeLock);
navigator.wakeLock.request = (kind) => request(window.lock = kind);
DeviceMotionEvent.requestPermission = async () => window.answer ?? "granted";
"""
HIDE = """(value) => {
  Object.defineProperty(document, "hidden", {value, configurable: true});
  document.dispatchEvent(new Event("visibilitychange"));
}"""
LOG_IN = """
from django.test import Client
client = Client()
client.force_login(User.objects.get(memberships__patient={patient}))
print(client.session.session_key)
"""
ALARM_TONE, UNWATCHED_TONE = 1900, 525


def move(page, scenario, seconds, ago=0, onset=0):
    rows = simulate(scenario, seconds, hz=60, onset=onset).signals["acc"].values
    page.evaluate(MOVE, [(rows * STANDARD_GRAVITY).round(1).tolist(), ago])


def until(page, condition):
    """Playwright handles the page's requests and events only while it is being waited on."""
    return wait_for(lambda: page.wait_for_timeout(50) or condition())


def says(page, headline):
    expect(page.locator("#headline")).to_have_text(headline, **LONG)


def hears(page, tone):
    until(page, lambda: page.evaluate("tone => tones.has(tone)", tone))


def pair(page, link):
    page.add_init_script(SPY)
    page.set_viewport_size({"width": 390, "height": 760})
    page.goto(link)
    page.click("#pair")
    expect(page.locator("#start")).to_be_visible(**LONG)


@pytest.fixture
def phone(live_server, page, parent, patient):
    complaints = pages.complaints_of(page)
    pair(page, f"{live_server.url}/phone/#{pairing.offer(parent, patient, drill=False)}")
    yield page
    assert complaints == []
    page.goto("about:blank")


@pytest.fixture
def network(monkeypatch):
    """Hangs up while `down`. The browser's own offline mode misses a service worker's requests."""
    state, parse = SimpleNamespace(down=False), WSGIRequestHandler.parse_request

    def poorly(handler):
        if b"/backlog/" in handler.raw_requestline:
            time.sleep(0.04)
        handler.close_connection = True
        return not state.down and parse(handler)

    monkeypatch.setattr(WSGIRequestHandler, "parse_request", poorly)
    return state


def test_shake_the_phone_and_get_the_call(stack, page):
    enrolment = stack.enroll("Adwoa", f"Esi={MOTHER}")
    session = stack.run("shell", "-c", LOG_IN.format(**enrolment)).stdout.split()[-1]
    page.context.add_cookies([{"name": "sessionid", "value": session, "url": stack.web}])
    complaints = pages.complaints_of(page)
    page.goto(f"{stack.web}/pair/{enrolment['patient']}/")
    page.get_by_text("Show a pairing code").click()
    link = page.get_attribute("#link", "href")
    assert pages.barriers(page) == []

    page.context.clear_cookies()
    page.context.grant_permissions(["geolocation"])
    page.context.set_geolocation({"latitude": 5.76, "longitude": -0.22, "accuracy": 20})
    pair(page, link)
    page.click("#start")
    move(page, "tonic-clonic", 75)
    says(page, "Alarm")
    hears(page, ALARM_TONE)
    [call, *_] = until(page, lambda: stack.twilio.calls(MOTHER))
    assert "Adwoa may be having a seizure" in call.speech
    [text, *_] = until(page, lambda: stack.twilio.texts(MOTHER))
    assert "5.76000,-0.22000" in text.body
    assert page.evaluate("window.lock") == "screen"
    assert pages.barriers(page) == []

    move(page, "rest", 90)
    page.click("#cancel")
    until(page, lambda: any("they are fine" in t.body for t in stack.twilio.texts(MOTHER)))
    says(page, "Watching")
    logs = [path.read_text() for path in stack.home.path.rglob("*.log")]
    password = page.evaluate("JSON.parse(localStorage['ictal-phone']).password")
    assert not any(s in log for log in [stack.output, *logs] for s in (link[-30:], password))
    assert complaints == []


def test_a_seizure_offline_survives_a_reload_and_goes_after_help_and_live_data(phone, network):
    phone.click("#start")
    phone.evaluate("navigator.serviceWorker.ready.then(() => true)")
    network.down = True
    move(phone, "tonic-clonic", 45, ago=300, onset=5)
    phone.click("#help")
    says(phone, "Help is NOT sent")
    hears(phone, UNWATCHED_TONE)
    phone.reload()
    says(phone, "Help is NOT sent")
    expect(phone.locator("#notes")).to_contain_text("of motion is kept", **LONG)
    assert pages.barriers(phone) == []
    device = Device.objects.get()
    assert device.last_seen is None

    move(phone, "rest", 90)
    network.down = False
    old = device.windows.filter(start__lt=at(time.time() - 150))
    until(phone, lambda: old.count() >= 45 and "is kept" not in phone.inner_text("#notes"))
    resent = PendingWindow.objects.filter(backlog=True).order_by("received_at")
    assert device.events.get().received_at < resent.first().received_at
    assert pending.live()[1] < resent.last().received_at
    [signal] = windows.read(device.pk, at(0), at(time.time() - 150))
    assert np.isfinite(signal.values[:, 0]).sum() == pytest.approx(45 * 25, abs=3)
    assert loop.drain(60)
    assert sorted(Episode.objects.values_list("source", flat=True)) == ["detector", "help"]


def test_the_browsers_own_sensor_is_stored_in_g_until_the_phone_is_unpaired(phone, parent):
    phone.evaluate("window.answer = 'denied'")
    phone.click("#start")
    expect(phone.locator("#detail")).to_contain_text("Motion was not allowed")
    phone.evaluate("window.answer = 'granted'")
    phone.context.grant_permissions(["accelerometer", "gyroscope"])
    chromium = phone.context.new_cdp_session(phone)
    for kind in ("accelerometer", "linear-acceleration", "gyroscope"):
        reading = {"xyz": {"x": 0, "y": 4.9, "z": 8.5}}
        chromium.send("Emulation.setSensorOverrideEnabled", {"enabled": True, "type": kind})
        chromium.send("Emulation.setSensorOverrideReadings", {"type": kind, "reading": reading})
    phone.click("#start")
    device = Device.objects.get()
    [signal] = until(phone, device.windows.first).signals()
    assert signal.hz == 25
    assert np.nanmedian(signal.values, axis=0) == pytest.approx([0, 0.5, 0.867], abs=0.002)

    phone.evaluate(HIDE, True)
    expect(phone.locator("#detail")).to_contain_text("in the background")
    hears(phone, UNWATCHED_TONE)
    phone.evaluate(HIDE, False)
    pairing.unpair(parent, device)
    expect(phone.locator("#detail")).to_contain_text("has been unpaired", **LONG)
    says(phone, "Nobody is watching")


# The page then asks for its status at the start, and afterwards only when it has a reason to.
NO_POLLING = """
const wait = setTimeout;
window.setTimeout = (then, ms) => ms === 3000 || wait(then, ms);
"""


def test_a_fallen_wearer_is_asked_about_the_fall_at_once_and_can_cancel(phone, patient):
    def shows(headline):
        loop.drain()
        return phone.inner_text("#headline") == headline

    use(patient, fall="alert")
    phone.add_init_script(NO_POLLING)
    phone.reload()
    phone.click("#start")
    rows = wearer(60, falls=[4], hz=60).signals["acc"].values
    phone.evaluate(MOVE, [(rows * STANDARD_GRAVITY).tolist(), 12])
    until(phone, lambda: shows("Have you fallen?"))
    expect(phone.locator("#detail")).to_contain_text("If you stay down")
    expect(phone.locator("#cancel")).to_be_in_viewport()
    phone.click("#cancel")
    until(phone, lambda: not shows("Have you fallen?") and Device.objects.get().events.exists())


def test_a_used_link_says_truly_whether_the_phone_is_still_paired(phone, parent, patient):
    code = pairing.offer(parent, patient, drill=True)
    pairing.claim(code)
    phone.goto(f"{phone.url}#{code}")
    phone.click("#pair")
    expect(phone.locator("#notes")).to_contain_text("still paired as before", **LONG)
    pairing.unpair(parent, pairing.phones().get(drill=False))
    expect(phone.locator("#notes")).not_to_contain_text("still paired", **LONG)

    phone.goto(f"{phone.url}#{code}")
    phone.click("#pair")
    says(phone, "Not paired")
    expect(phone.locator("#detail")).to_contain_text("This code has been used")


# WebKit grants the screen during a tap, and from then on. Its motion prompt outlasts the tap.
SAFARI = """
let granted = false;
window.locks = [];
navigator.wakeLock.request = async () => {
  if (!(granted ||= window.event?.type === "click")) throw new DOMException("", "NotAllowedError");
  locks.push({released: false, release() { this.released = true; }});
  return locks.at(-1);
};
DeviceMotionEvent.requestPermission = () =>
  new Promise((resolve) => setTimeout(resolve, 50, window.answer ?? "granted"));
"""


def test_an_iphone_is_asked_to_stay_awake_inside_the_tap(phone):
    def locks():
        return phone.evaluate("locks.map((lock) => !lock.released)")

    phone.evaluate(f"() => {{{SAFARI}; window.answer = 'denied'}}")
    phone.click("#start")
    expect(phone.locator("#detail")).to_contain_text("Motion was not allowed")
    assert locks() == [False]
    phone.evaluate("window.answer = 'granted'")
    phone.click("#start")
    expect(phone.locator("#more")).to_be_visible()
    assert locks() == [False, True]

    phone.add_init_script(f"{{{SAFARI}}}")
    phone.reload()
    expect(phone.locator("#notes")).to_contain_text("The screen may go dark", **LONG)
    phone.click("#headline")
    assert locks() == [True]


RESAMPLE = """async (readings) => {
  const { Resampler } = await import("/static/phone/resampler.js");
  const windows = [];
  const resampler = new Resampler((time, values) => windows.push([time, values]));
  for (const [time, x] of readings) resampler.add(time, [x, 0, 1]);
  resampler.flush();
  return windows;
}"""
ORIGIN = 1_900_000_000


def resampled(page, times, hz):
    """A swing of 1 g read at these times, as each sample's time and value."""
    readings = np.column_stack([ORIGIN + times, np.sin(2 * np.pi * hz * times)]).tolist()
    rows = [
        (start - ORIGIN + n / 25, row[0] if row else np.nan)
        for start, values in page.evaluate(RESAMPLE, readings)
        for n, row in enumerate(values)
    ]
    return np.array(rows).reshape(-1, 2).T


def test_uneven_readings_become_a_steady_rate_and_gaps_stay_gaps(live_server, page):
    page.goto(f"{live_server.url}/phone/")
    for rate in (50, 60, 200):
        times = np.cumsum(np.random.default_rng(rate).uniform(0.7, 1.3, 10 * rate)) / rate
        kept = times[((times < 2.3) | (times > 2.7)) & ((times < 4.5) | (times > 7.5))]
        t, x = resampled(page, kept, hz=4)
        known = np.isfinite(x)
        assert np.abs(x - np.sin(2 * np.pi * 4 * t))[known].max() < 0.09
        assert known[(t > 0.1) & (t < 2.2)].all()
        assert not known[((t > 2.3) & (t < 2.7)) | ((t > 4.5) & (t < 7.5))].any()
        assert not ((t > 5) & (t < 7)).any()
    # A motor's hum must not pass for a convulsion, as it would at 5 Hz if samples were picked.
    assert np.nanmax(np.abs(resampled(page, np.arange(600) / 60, hz=20)[1])) < 0.25
    assert resampled(page, np.arange(100) / 10, hz=4).size == 0


ASSESS = """async (cases) => {
  const { assess } = await import("/static/phone/assess.js");
  const now = 1e6, status = {protection: "protected", detail: "Why.", reason: "", alert: ""};
  const phone = {running: true, startedAt: 1, motionAt: now, coverage: 1, hidden: false};
  const link = {pairing: {}, events: [], state: "ok", receiptAt: now, liveAt: now, liveSince: 1};
  return cases.map((c) => assess(
    {...phone, ...c}, {...link, statusAt: now, ...c, status: {...status, ...c}}, now
  )).map(({headline, tune}) => [headline, tune]);
}"""


def test_only_fresh_evidence_says_watching(live_server, page):
    page.goto(f"{live_server.url}/phone/")
    lost, now = ["Nobody is watching", "unwatched"], 1e6
    cases = [
        ({}, ["Watching", ""]),
        ({"hidden": True}, lost),
        ({"motionAt": now - 6000}, lost),
        ({"coverage": 0.4}, lost),
        ({"liveAt": now - 16_000}, lost),
        ({"statusAt": now - 31_000}, lost),
        ({"protection": "unprotected"}, lost),
        ({"protection": "unprotected", "liveSince": now - 5000}, ["Starting…", ""]),
        ({"startedAt": now - 1000, "liveAt": 0}, ["Starting…", ""]),
        ({"protection": "degraded"}, ["Watching, with a fault", ""]),
        ({"state": "warning"}, ["Is this a seizure?", "warning"]),
        ({"state": "alarm", "liveAt": now - 16_000}, ["Alarm", "alarm"]),
        ({"state": "alarm", "liveAt": now - 61_000, "receiptAt": now - 61_000}, lost),
        ({"running": False}, ["Not watching", ""]),
    ]
    assert page.evaluate(ASSESS, [case for case, _ in cases]) == [told for _, told in cases]


def test_a_wearer_whose_alert_reached_nobody_gets_numbers_to_tap(phone, patient):
    patient.contacts.create(name="<b>Esi", phone=MOTHER)
    patient.alerts.create(kind="help", state="unanswered")
    phone.click("#start")
    move(phone, "rest", 30, ago=5)
    link = phone.get_by_role("link", name="<b>Esi")
    expect(link).to_be_in_viewport(**LONG)
    assert link.get_attribute("href") == f"tel:{MOTHER}"
    says(phone, "Nobody could be reached")
