"""A manager sets a house up, and a night carer works it, each on a phone."""

import os
from datetime import timedelta
from pathlib import Path

from django.utils import timezone

from alerts.models import Staff
from patients.models import Group
from tests.groups import ANN, BOB
from tests.pages import Person, barriers, complaints_of


def test_from_an_empty_house_to_a_handover(live_server, page, administrator, patient):
    page.set_viewport_size({"width": 360, "height": 740})
    complaints, visitor = complaints_of(page), Person(page, live_server.url)

    def fits():
        if os.environ.get("SHOTS"): page.screenshot(path=f"/tmp/w/s/{len(list(Path('/tmp/w/s').iterdir())):02}.png", full_page=True)
        assert page.evaluate("document.documentElement.scrollWidth") <= 360, page.url
        assert not barriers(page), page.url

    visitor.log_in(administrator)
    visitor.send("/groups/new/", "Add", {"Name": "Rose House", "Time zone": "Europe/Berlin"})
    visitor.unfold("Add patients whom you have already")
    visitor.fill({"Ama": True})
    visitor.press("Add to the group")
    visitor.press("Give their room", "link")
    visitor.fill({"Room": "12", "Rescue plan": "Midazolam after 5 minutes."})
    visitor.press("Save")
    house = f"/group/{Group.objects.get().pk}/"
    for name, phone in (("Bob", BOB), ("Ann", ANN)):
        visitor.send(f"{house}staff/", "Add", {"Name": name, "Phone": phone})
    visitor.press("Make a link")
    fits()
    link = "/" + page.locator(".secret").inner_text().split("/", 3)[3]
    days = dict.fromkeys(("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"), True)
    hours = {"Who": str(Staff.objects.get(person__name="Bob").pk), "From": "08:00", "Until": "08:00"}
    visitor.send(f"{house}rota/", "Add to the rota", days | hours)
    fits()

    page.context.clear_cookies()
    password = "a long night ahead"
    visitor.send(link, "Join", {"Username": "ann", "#id_password1": password, "#id_password2": password})
    visitor.sees("Midazolam after 5 minutes.")
    visitor.press("Board", "link")
    visitor.sees("Ama · Room 12")
    fits()
    page.get_by_role("button", name="Take over from Bob").click()
    visitor.sees("You are on duty")
    visitor.press("Hand over…", "link")
    fits()
    back_at = (timezone.now() + timedelta(hours=1)).astimezone(patient.zone)
    visitor.fill({"Until": f"{back_at:%H:%M}"})
    visitor.press("Hand over to Bob")
    visitor.sees(f"Bob is on duty until {back_at:%H:%M}")
    visitor.press("Shifts", "link")
    with page.expect_navigation():
        page.get_by_role("link", name="Ann,").click()
    visitor.sees("Left open for the next shift")
    fits()
    assert not complaints
