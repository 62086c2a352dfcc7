"""The patients app's tables."""

from patients.models.audit import AuditEntry
from patients.models.change import Change, PendingChange
from patients.models.group import Group, GroupMember
from patients.models.patient import Medicine, Patient
from patients.models.place import Location, Place
from patients.models.protection import Away, Beat, Fault, Pause, Uptime, Watch
from patients.models.recovery import RecoveryAddress, RecoveryChannel, SentCode
from patients.models.submission import Submission
from patients.models.team import ApiToken, Invitation, Membership, Role

__all__ = [
    "ApiToken",
    "AuditEntry",
    "Away",
    "Beat",
    "Change",
    "Fault",
    "Group",
    "GroupMember",
    "Invitation",
    "Location",
    "Medicine",
    "Membership",
    "Patient",
    "Pause",
    "PendingChange",
    "Place",
    "RecoveryAddress",
    "RecoveryChannel",
    "Role",
    "SentCode",
    "Submission",
    "Uptime",
    "Watch",
]
