"""A house with residents and staff, for the tests of groups."""

from datetime import time

import pytest

ANN, BOB, CY, MO = "+12025550121", "+12025550122", "+12025550123", "+12025550124"
PHONES = {"Ann": ANN, "Bob": BOB, "Cy": CY, "Mo": MO}
NIGHTS, DAYS = (time(22), time(7)), (time(7), time(22))


class House:
    """A group in Berlin with its usual plan. Mo manages it, and Ann, Bob and Cy are carers."""

    def __init__(self, name="Rose House", time_zone="Europe/Berlin", phones=PHONES):
        from alerts.escalation import plans
        from patients.models import Group

        self.group = Group.objects.create(name=name, time_zone=time_zone)
        self.plan = plans.create_for_group(self.group)
        for who, phone in phones.items():
            setattr(self, who.lower(), self.hire(who, phone, "manager" if who == "Mo" else "carer"))

    def hire(self, name, phone, role="carer", **details):
        from alerts.duty import staffing
        from alerts.models import Person
        from tests.people import member

        person = Person.objects.create(name=name, phone=phone, **details)
        user = member(f"{name}-{self.group.pk}".lower(), first_name=name)
        return staffing.add(None, self.group, person, role=role, user=user)

    def admit(self, name="Esi", room="", patient=None):
        from alerts.duty import staffing
        from patients.models import Patient

        patient = patient or Patient.objects.create(name=name, room=room, time_zone="Europe/Berlin")
        staffing.admit(None, self.group, patient)
        return patient

    def works(self, staff, hours, weekdays=range(7)):
        from alerts.duty import shifts

        with shifts.changing(self.group):
            for weekday in weekdays:
                staff.rota.create(weekday=weekday, starts=hours[0], ends=hours[1])


@pytest.fixture
def house(db):
    return House()
