"""Getting a Sensor Logger address, in the family's Set-up and on the Connect page."""

import re

import segno
from playwright.sync_api import expect

from devices import credentials
from devices.models import Device, LoggerLink
from devices.sensor_logger import addresses
from tests import pages


def address_on(answer):
    address = re.search(r'id="logger-address">(.*?)<', answer.text)[1]
    assert segno.make(address).svg_inline(omitsize=True, light="#fff") in answer.text
    assert "no buzzer and no cancel button" in answer.text
    return address


def owner_of(address):
    return addresses.device_at(address.rpartition("/")[2])


def test_a_parent_adds_a_watch_and_a_reload_keeps_its_address(live_server, page, parent, patient):
    complaints = pages.complaints_of(page)
    pages.log_in(page, parent, live_server.url)
    page.goto(f"{live_server.url}/patient/{patient.pk}/setup/")
    page.get_by_role("link", name="Sensor Logger").click()
    page.get_by_label("An Apple Watch").check()
    page.get_by_role("button", name="Show its address").click()
    address = page.locator("#logger-address").inner_text()
    page.get_by_role("button", name="Copy the address").click()
    expect(page.locator("#copy")).to_have_text(re.compile("Copied|Selected"))
    assert pages.barriers(page) == []
    page.reload()
    assert address not in page.content() and owner_of(address) == Device.objects.get()
    expect(page.get_by_text("the phone's own motion is never used")).to_be_visible()
    page.get_by_role("button", name="The phone is worn by itself").click()
    expect(page.get_by_text("until a watch is heard")).to_be_visible()
    assert complaints == []


def test_a_parent_renews_and_removes_only_the_apps_devices(client, parent, patient):
    client.force_login(parent)
    board, _ = credentials.issue(patient, "Board")
    overview = f"/patient/{patient.pk}/sensor-logger/"
    assert "This field is required" in client.post(overview, {"drill": "on"}).text
    old = address_on(client.post(overview, {"worn": "phone", "drill": "on"}))
    device = owner_of(old)
    assert (device.name, device.drill) == ("Practice phone", True)
    for page in ("renew", "end"):
        assert client.get(f"{overview}{device.pk}/{page}/").status_code == 200
        assert client.post(f"{overview}{board.pk}/{page}/").status_code == 404
    assert owner_of(old) == device
    new = address_on(client.post(f"{overview}{device.pk}/renew/"))
    assert (owner_of(old), owner_of(new)) == (None, device)
    client.post(f"{overview}{device.pk}/end/")
    assert owner_of(new) is None and "Practice phone" not in client.get(overview, {"live": 1}).text


def test_the_connect_page_shows_an_address_once_also_for_an_older_device(client, doctor, patient):
    client.force_login(doctor)
    enrolled = client.post("/admin/patients/patient/add/", {"name": "Kojo", "time_zone": "UTC"})
    added = client.post("/admin/devices/device/add/", {"patient": patient.pk, "name": "Band"})
    assert [owner_of(address_on(one)).name for one in (enrolled, added)] == ["Wearable", "Band"]
    older, _ = credentials.issue(patient, "Older")
    own = f"/admin/devices/device/{older.pk}/"
    assert "Make an address" in client.get(f"{own}connect/").text
    assert client.get(f"{own}sensor-logger/").status_code == 200
    assert not LoggerLink.objects.filter(device=older).exists()
    address = address_on(client.post(f"{own}sensor-logger/"))
    later = client.post(f"{own}worn/", {"worn": "watch"}, follow=True).text
    assert owner_of(address) == older and address not in later
    assert "The phone is worn by itself" in later
