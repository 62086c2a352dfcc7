"""The parts of the REST API that need more than one of the lower folders."""

from portal.api import audit, changes, patients, team

routes = [
    ("patients", patients.PatientViewSet),
    ("team", team.MemberViewSet),
    ("invitations", team.InvitationViewSet),
    ("audit", audit.AuditViewSet),
    ("changes", changes.ChangeViewSet),
]
