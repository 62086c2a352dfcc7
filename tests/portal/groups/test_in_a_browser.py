"""A manager sets a house up, and a night carer works it, each on a phone."""

from datetime import timedelta

from django.utils import timezone

from alerts.models import Staff
from patients.models import Group
from tests.groups import ANN, BOB
from tests.pages import barriers


def test_from_an_empty_house_to_a_handover(person, administrator, patient):
    page = person.page
    page.set_viewport_size({"width": 360, "height": 740})

    def fits():
        assert page.evaluate("document.documentElement.scrollWidth") <= 360, page.url
        assert not barriers(page), page.url

    person.log_in(administrator)
    person.send("/groups/new/", "Add", {"Name": "Rose House", "Time zone": "Europe/Berlin"})
    person.unfold("Add patients whom you have already")
    person.fill({"Ama": True})
    person.press("Add to the group")
    person.press("Give their room", "link")
    person.fill({"Room": "12", "Rescue plan": "Midazolam after 5 minutes."})
    person.press("Save")
    house = f"/group/{Group.objects.get().pk}/"
    for name, phone in (("Bob", BOB), ("Ann", ANN)):
        person.send(f"{house}staff/", "Add", {"Name": name, "Phone": phone})
    person.press("Make a link")
    fits()
    link = "/" + page.locator(".secret").inner_text().split("/", 3)[3]
    days = dict.fromkeys(("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"), True)
    hours = {
        "Who": str(Staff.objects.get(person__name="Bob").pk),
        "From": "08:00",
        "Until": "08:00",
    }
    person.send(f"{house}rota/", "Add to the rota", days | hours)
    fits()

    page.context.clear_cookies()
    password = "a long night ahead"
    person.send(
        link, "Join", {"Username": "ann", "#id_password1": password, "#id_password2": password}
    )
    person.sees("Midazolam after 5 minutes.")
    person.press("Board", "link")
    person.sees("Ama · Room 12")
    fits()
    page.get_by_role("button", name="Take over from Bob").click()
    person.sees("You are on duty")
    person.open(house)
    fits()
    back_at = (timezone.now() + timedelta(hours=1)).astimezone(patient.zone)
    person.fill({"Until": f"{back_at:%H:%M}"})
    person.press("Hand over to Bob")
    person.sees(f"Bob is on duty until {back_at:%H:%M}")
    person.press("Shifts", "link")
    with page.expect_navigation():
        page.get_by_role("link", name="Ann,").click()
    person.sees("Left open for the next shift")
    fits()
