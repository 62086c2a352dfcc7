"""The routes of groups and people."""

from django.urls import include, path

from portal.groups.views import duty, enrolment, groups, people

of_a_group = [
    path("", duty.overview, name="group"),
    path("duty/", duty.put_on_duty, name="group-duty"),
    path("overrides/<int:override_id>/end/", duty.end_override, name="group-override-end"),
    path("rota/", duty.rota, name="group-rota"),
    path("rota/<int:entry_id>/remove/", duty.remove_from_rota, name="group-rota-remove"),
    path("shifts/", duty.shifts, name="group-shifts"),
    path("shifts/<int:shift_id>/", duty.shift, name="group-shift"),
    path("staff/", people.staff, name="group-staff"),
    path("staff/<int:staff_id>/", people.member, name="group-member"),
    path("staff/<int:staff_id>/remove/", people.remove_member, name="group-member-remove"),
    path("setup/", groups.setup, name="group-setup"),
    path("enrol/", enrolment.enrol, name="group-enrol"),
    path("enrol/example.csv", enrolment.example_file, name="group-enrol-example"),
    path("night/", groups.night, name="group-night"),
    path("settings/", groups.settings, name="group-settings"),
    path("delete/", groups.delete, name="group-delete"),
    path("audit/", groups.trail, name="group-audit"),
    path("plans/new/", groups.plan, name="group-plan"),
    path("plans/<int:plan_id>/", groups.plan, name="group-plan"),
    path("plans/<int:plan_id>/delete/", groups.delete_plan, name="group-plan-delete"),
]

urlpatterns = [
    path("groups/", groups.index, name="groups"),
    path("groups/new/", groups.new, name="group-new"),
    path("group/<int:group_id>/", include(of_a_group)),
    path("patient/<int:patient_id>/turns/", groups.household, name="group-household"),
    path("patient/<int:patient_id>/leave-group/", groups.leave, name="group-leave"),
    path("people/", people.index, name="people"),
    path("people/<int:person_id>/", people.person, name="person"),
    path("people/<int:person_id>/remove/", people.remove_person, name="person-remove"),
    path("staff/join/<str:secret>", people.join, name="group-join"),
]
