"""The REST API for people, groups, their staff, rota, shifts and plans."""

from portal.groups.api.duty import OverrideViewSet, RotaViewSet, ShiftViewSet
from portal.groups.api.groups import GroupPlanViewSet, GroupViewSet
from portal.groups.api.people import PersonViewSet, StaffViewSet

routes = [
    ("people", PersonViewSet),
    ("groups", GroupViewSet),
    ("staff", StaffViewSet),
    ("rota", RotaViewSet),
    ("overrides", OverrideViewSet),
    ("shifts", ShiftViewSet),
    ("group-plans", GroupPlanViewSet),
]
