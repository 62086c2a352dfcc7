"""The triggers that note every change to a row that the API shows, and the rows that exist."""

from typing import Any

from django.db import migrations

from patients.change_triggers import Source, backfill

OF_EPISODE: dict[str, Any] = {
    "patient": "episode.patient_id",
    "rest": "FROM detection_episode AS episode WHERE episode.id = ROW.episode_id",
}
OF_GROUP: dict[str, Any] = {"patient": "NULL", "group": "ROW.group_id"}
OF_MEMBER: dict[str, Any] = {"patient": "NULL", "group": "member.group_id"}
MEMBER = "FROM patients_groupmember AS member"
PLANS = "CASE WHEN {}.group_id IS NULL THEN 'plans' ELSE 'group-plans' END"

SOURCES = [
    Source(
        "patients_group",
        "'groups'",
        patient="NULL",
        group="ROW.id",
        hidden=["recorded_until", "record_at"],
    ),
    Source(
        "patients_patient",
        "'patients'",
        patient="ROW.id",
        group="ROW.group_id",
        hidden=["diary_only_changes"],
    ),
    Source(
        "patients_patient",
        "'groups'",
        row="ROW.group_id",
        **OF_GROUP,
        rest="WHERE ROW.group_id IS NOT NULL",
        is_part=True,
        only=["group_id"],
        suffix="_of_group",
    ),
    Source("patients_place", "'places'"),
    Source("patients_medicine", "'medicines'"),
    Source("patients_pause", "'pauses'", hidden=["user_id"]),
    Source("patients_away", "'away'", hidden=["left_at", "user_id"]),
    Source(
        "patients_fault",
        "'faults'",
        hidden=["source", "clear_since", "noticed_at", "all_clear_at", "notice_after", "tell_end"],
    ),
    Source("patients_membership", "'team'"),
    Source("patients_invitation", "'invitations'", hidden=["digest"]),
    Source(
        "devices_device",
        "'devices'",
        only=[
            *("patient_id", "name", "username", "created_at", "revoked_at", "drill"),
            *("detects_itself", "calibration", "feeds"),
        ],
        is_busy=True,
    ),
    Source(
        "detection_episode",
        "'episodes'",
        rest="WHERE ROW.merged_into_id IS NULL",
        hidden=["clock_offset", "raised_by_id", "uncorrected"],
    ),
    Source(
        "detection_clip",
        "'episodes'",
        row="episode.id",
        patient="episode.patient_id",
        rest=f"{OF_EPISODE['rest']} AND episode.merged_into_id IS NULL",
        is_part=True,
        only=["episode_id"],
        is_busy=True,
    ),
    Source(
        "detection_review", "'reviews'", **OF_EPISODE, hidden=["seen_seconds", "diary_import_id"]
    ),
    Source("detection_rescuedose", "'rescue-doses'", **OF_EPISODE),
    Source("detection_attachment", "'attachments'", **OF_EPISODE, hidden=["digest"]),
    Source("detection_daynote", "'day-notes'"),
    Source("detection_detectorsetting", "'detector-settings'"),
    Source(
        "alerts_alert",
        "'alerts'",
        hidden=[
            *("asked_by_id", "replaced_by_id", "covers_until", "started_at", "gives_up_at"),
            *("written_until", "turn", "next_call_at", "widens_at", "widened", "due_at", "poll_at"),
        ],
    ),
    Source(
        "alerts_response",
        "'alerts'",
        row="alert.id",
        patient="alert.patient_id",
        rest="FROM alerts_alert AS alert WHERE alert.id = ROW.alert_id",
        is_part=True,
        hidden=["user_id"],
    ),
    Source("alerts_contact", "'contacts'", hidden=["links_valid_from"]),
    Source(
        "alerts_obstacle",
        "'contacts'",
        row="contact.id",
        patient="contact.patient_id",
        rest="FROM alerts_contact AS contact WHERE contact.id = ROW.contact_id",
        is_part=True,
    ),
    Source("alerts_webhook", "'webhooks'"),
    Source("alerts_plan", PLANS.format("ROW"), group="ROW.group_id"),
    Source(
        "alerts_step",
        PLANS.format("plan"),
        row="plan.id",
        patient="plan.patient_id",
        group="plan.group_id",
        rest="FROM alerts_plan AS plan WHERE plan.id = ROW.plan_id",
        is_part=True,
    ),
    Source("patients_groupmember", "'staff'", **OF_GROUP),
    Source(
        "alerts_staff",
        "'staff'",
        row="member.id",
        **OF_MEMBER,
        rest=f"{MEMBER} WHERE member.id = ROW.groupmember_ptr_id",
        is_part=True,
        hidden=["invitation_digest", "invited_by_id"],
    ),
    Source(
        "alerts_person",
        "'staff'",
        row="member.id",
        **OF_MEMBER,
        rest=f"{MEMBER} JOIN alerts_staff ON groupmember_ptr_id = member.id "
        "WHERE person_id = ROW.id",
        is_part=True,
    ),
    Source(
        "alerts_rotaentry", "'rota'", **OF_MEMBER, rest=f"{MEMBER} WHERE member.id = ROW.staff_id"
    ),
    Source("alerts_override", "'overrides'", **OF_GROUP),
    Source("alerts_shift", "'shifts'", **OF_GROUP, hidden=["briefed"]),
    Source(
        "auth_user",
        "place.kind",
        row="place.id",
        patient="place.patient_id",
        group="place.group_id",
        rest="""FROM (
            SELECT 'team' AS kind, id, user_id, patient_id, NULL AS group_id
            FROM patients_membership
            UNION ALL SELECT 'staff', id, user_id, NULL, group_id FROM patients_groupmember
        ) AS place WHERE place.user_id = ROW.id""",
        is_part=True,
        only=["username", "first_name", "last_name"],
    ),
]


class Migration(migrations.Migration):
    dependencies = [
        ("patients", "0011_changes"),
        ("alerts", "0013_a_person_for_each_contact"),
        ("auth", "0012_alter_user_first_name_max_length"),
        ("detection", "0013_carers_reviews"),
        ("devices", "0008_sensor_logger"),
    ]

    operations = [*(source.create() for source in SOURCES), backfill(*SOURCES)]
