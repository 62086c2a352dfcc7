"""Adding a spreadsheet's new people to a group, all of them or none."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from django.contrib.auth.models import User
from django.urls import reverse

from alerts import people
from alerts.duty import shifts, staffing
from alerts.models import Person, RotaEntry, Staff
from alerts.models.contact import DETAILS
from patients import audit
from patients.models import Group
from portal import enrolment
from portal.groups import editing, logins
from portal.groups.enrolment import planning
from portal.groups.enrolment.entries import Choices, Member, Resident
from portal.groups.enrolment.tables import Table


@dataclass(frozen=True)
class Invited:
    staff: Staff
    #: The path of their login link, whose secret is not stored.
    path: str


@dataclass(frozen=True)
class Outcome:
    """Both lists are empty if nothing was saved, and ``preview`` then says why."""

    preview: planning.Preview
    residents: list[enrolment.Enrolment] = field(default_factory=list)
    staff: list[Invited] = field(default_factory=list)

    @property
    def is_saved(self) -> bool:
        return bool(self.residents or self.staff)


def enrol(
    user: User, group: Group, tables: Sequence[Table], choices: Choices, agreed: str | None = None
) -> Outcome:
    """``agreed`` is the digest of a preview. If it is given, nothing but that is saved."""
    # Under the group's lock, the second of two requests finds the first one's people.
    with shifts.changing(group):
        preview = planning.preview(user, group, tables, choices)
        if not preview.can_enrol or agreed not in (None, preview.digest):
            return Outcome(preview)
        staff = [_hire(user, group, each) for each in preview.staff]
        pairs = zip(staff, preview.staff, strict=True)
        editing.add_to_rota(
            user,
            (RotaEntry(staff=a.staff, **hours._asdict()) for a, b in pairs for hours in b.week),
        )
        # Postgres folds a transaction's equal notifications into one, so the broker reloads once.
        residents = [_admit(user, group, each) for each in preview.residents]
        audit.record_for_group(user, group.pk, f"enrolled {preview.adds} from a spreadsheet")
    return Outcome(preview, residents, staff)


def _hire(user: User, group: Group, member: Member) -> Invited:
    details = {name: value for name, value in vars(member).items() if name in DETAILS}
    # Someone who works in another of the user's houses is one person, whom one removal ends.
    others = people.changeable_by(user).filter(
        staff__group__is_household=False, name__iexact=member.name
    )
    given = {name: value for name, value in details.items() if value and name != "name"}
    person = others.filter(**given).first() or Person.objects.create(**details)
    staff = staffing.add(user, group, person, role=member.role)
    return Invited(staff, reverse("group-join", args=[logins.invite(user, staff)]))


def _admit(user: User, group: Group, resident: Resident) -> enrolment.Enrolment:
    made = enrolment.enroll(
        resident.name,
        [(resident.relative, resident.relative_phone)] if resident.relative else [],
        group.time_zone,
        room=resident.room,
        date_of_birth=resident.date_of_birth,
        rescue_plan=resident.rescue_plan,
    )
    staffing.admit(user, group, made.patient)
    return made
