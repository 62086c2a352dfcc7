"""Comparing a spreadsheet's people with a group: who is new, and who is there already."""

import hashlib
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field

from django.contrib.auth.models import User
from django.core.exceptions import PermissionDenied

from alerts.models import Contact, RotaEntry, Staff
from patients import access
from patients.models import Group, Patient
from portal.groups.editing import MOST_ROTA_ENTRIES
from portal.groups.enrolment import reading
from portal.groups.enrolment.entries import Choices, Member, Placed, Remark, Resident
from portal.groups.enrolment.tables import Table


@dataclass
class Preview:
    """What enrolling a file would do. ``residents`` and ``staff`` are those who would be added."""

    bad: list[Remark]
    ignored: list[Remark]
    residents: list[Resident] = field(default_factory=list)
    staff: list[Member] = field(default_factory=list)
    already_there: list[Resident | Member] = field(default_factory=list)
    warnings: list[Remark] = field(default_factory=list)

    @property
    def can_enrol(self) -> bool:
        return bool(self.residents or self.staff) and not self.bad

    @property
    def has_relatives(self) -> bool:
        return any(each.relative for each in self.residents)

    @property
    def digest(self) -> str:
        """It differs whenever something else would be saved."""
        return hashlib.sha256(repr([self.residents, self.staff]).encode()).hexdigest()

    @property
    def adds(self) -> str:
        residents, staff = len(self.residents), len(self.staff)
        parts = [f"{residents} resident{'s' * (residents > 1)}"] if residents else []
        parts += [f"{staff} member{'s' * (staff > 1)} of staff"] if staff else []
        return " and ".join(parts)


def preview(user: User, group: Group, tables: Sequence[Table], choices: Choices) -> Preview:
    listing = reading.read(tables, choices)
    found = Preview(listing.bad, listing.ignored)
    _sort_residents(group, _without_repeats(listing.residents, found), found)
    _sort_staff(group, listing.staff, found)
    _warn_of_likely_slips(user, group, found)
    if found.residents and not access.may_enrol(user, group):
        raise PermissionDenied("Only an administrator or a doctor can add patients to a family.")
    entries = RotaEntry.objects.filter(staff__group=group).count()
    if entries + sum(len(each.week) for each in found.staff) > MOST_ROTA_ENTRIES:
        reason = f"Its shifts would take the rota over the limit of {MOST_ROTA_ENTRIES:,} entries."
        found.bad.append(Remark("", 0, reason))
    sheets = ["", *(table.sheet for table in tables)]
    found.bad.sort(key=lambda each: (sheets.index(each.sheet), each.row))
    return found


def _without_repeats(residents: Sequence[Resident], found: Preview) -> list[Resident]:
    kept: list[Resident] = []
    for each in residents:
        if same := next((other for other in kept if _may_be(each, other)), None):
            fix = "Delete one, or give each their own room if they are two people."
            found.bad.append(_remark(each, f"{each.name} is also in {_place(same)}. {fix}"))
        else:
            kept.append(each)
    return kept


def _sort_residents(group: Group, residents: Sequence[Resident], found: Preview) -> None:
    # A patient who is matched by their room is not left to stand for a namesake too.
    exact = {_name_and_room(each) for each in residents}
    patients = list(group.patients.all())
    taken = {_name_and_room(each) for each in patients} & exact
    free = [each for each in patients if _name_and_room(each) not in exact]
    for each in residents:
        if _name_and_room(each) in taken:
            found.already_there.append(each)
        elif same := next((patient for patient in free if _may_be(each, patient)), None):
            free.remove(same)
            found.already_there.append(each)
        else:
            found.residents.append(each)
            if namesake := next((p for p in free if _key(p.name) == _key(each.name)), None):
                reason = (
                    f"The group has {namesake} already, in {namesake.room_label}, and this adds a "
                    "second. If they have only moved, change their room on their own page first."
                )
                found.warnings.append(_remark(each, reason))


def _sort_staff(group: Group, staff: Sequence[Member], found: Preview) -> None:
    # A manager who is only a login is not alerted yet, so their row does add something.
    rows = Staff.objects.filter(group=group).select_related("person")
    known = {_key(each.name): each.person for each in rows if each.person}
    seen: dict[str, Member] = {}
    for each in staff:
        if (same := seen.setdefault(_key(each.name), each)) is not each:
            fix = "Put all their shifts in one row, or tell two people apart by their names."
            found.bad.append(_remark(each, f"{each.name} is also in {_place(same)}. {fix}"))
        elif person := known.get(_key(each.name)):
            found.already_there.append(each)
            if each.phone and each.phone != person.phone:
                reason = f"{person} is on the staff without this phone. Change that under Staff."
                found.warnings.append(_remark(each, reason))
        else:
            found.staff.append(each)


def _warn_of_likely_slips(user: User, group: Group, found: Preview) -> None:
    elsewhere = access.visible_patients(user).exclude(group=group).values_list("name", flat=True)
    names = set(map(_key, elsewhere)) if found.residents else set()
    for resident in (each for each in found.residents if _key(each.name) in names):
        reason = (
            f"You have a patient {resident.name} outside this group, and this adds a second. If "
            "they are one person, delete the row, and add them on the group's Set-up page."
        )
        found.warnings.append(_remark(resident, reason))
    own = Contact.objects.filter(patient__group=group, staff=None).exclude(phone="")
    entered = {(_key(name), phone) for name, phone in own.values_list("name", "phone")}
    by_phone: dict[str, Member] = {}
    for each in (member for member in found.staff if member.phone):
        if (first := by_phone.setdefault(each.phone, each)) is not each:
            found.warnings.append(_remark(each, f"{each.name} has the same phone as {first.name}."))
        if (_key(each.name), each.phone) in entered:
            reason = (
                f"{each.name} is already a resident's own contact, who is alerted on days off too. "
                "Afterwards, open them under Staff to settle that."
            )
            found.warnings.append(_remark(each, reason))


def _may_be(one: Resident, other: Resident | Patient) -> bool:
    (name, room), (other_name, other_room) = _name_and_room(one), _name_and_room(other)
    return name == other_name and (room == other_room or not (room and other_room))


def _name_and_room(who: Resident | Patient) -> tuple[str, str]:
    """A spreadsheet drops the zero of room 07, which is still the same room."""
    return _key(who.name), re.sub(r"^(?:room|rm\.?)? ?0*(?=\w)", "", _key(who.room))


def _key(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).casefold().replace("’", "'").split())


def _remark(at: Placed, reason: str) -> Remark:
    return Remark(at.sheet, at.row, reason)


def _place(at: Placed) -> str:
    return at.where[0].lower() + at.where[1:]
