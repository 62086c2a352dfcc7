"""The site's root, the watch board, and each patient's pages."""

from django.urls import include, path

from portal.diary import import_views as diary_import
from portal.diary import views as diary
from portal.family.views import (
    attachments,
    board,
    episode,
    history,
    now,
    sensor_logger,
    setup,
    sirens,
    where,
)

of_a_patient = [
    path("", now.now, name="family-now"),
    path("help/", now.call_for_help, name="family-help"),
    path("pause/", now.pause, name="family-pause"),
    path("resume/", now.resume, name="family-resume"),
    path("away/", now.leave, name="family-away"),
    path("back/", now.come_back, name="family-back"),
    path("learn/", now.learn, name="family-learn"),
    path("alerts/<int:alert_id>/", board.answer, name="family-answer"),
    path("where/", where.where, name="family-where"),
    path("where/send/", where.send, name="family-where-send"),
    path("history/", history.month, name="family-history"),
    path("diary/", diary.diary, name="family-diary"),
    path("diary/import/", diary_import.choose, name="family-import"),
    path("diary/import/<int:draft_id>/", diary_import.preview, name="family-import-preview"),
    path("diary/imports/<int:import_id>/undo/", diary_import.undo, name="family-import-undo"),
    path("episodes/<int:episode_id>/", episode.episode, name="family-episode"),
    path("episodes/<int:episode_id>/delete/", diary.delete, name="family-episode-delete"),
    path("episodes/<int:episode_id>/correct/", diary.correct, name="family-episode-correct"),
    path("episodes/<int:episode_id>/attach/", attachments.add, name="family-attach"),
    path("attachments/<int:attachment_id>/", attachments.content, name="family-attachment"),
    path(
        "attachments/<int:attachment_id>/preview/",
        attachments.preview,
        name="family-attachment-preview",
    ),
    path(
        "attachments/<int:attachment_id>/line-up/",
        attachments.line_up,
        name="family-attachment-line-up",
    ),
    path(
        "attachments/<int:attachment_id>/delete/",
        attachments.delete,
        name="family-attachment-delete",
    ),
    path("days/new/", diary.day_note, name="family-day-note"),
    path("days/<int:note_id>/", diary.day_note, name="family-day-note"),
    path("days/<int:note_id>/delete/", diary.delete_day_note, name="family-day-note-delete"),
    path("setup/", setup.overview, name="family-setup"),
    path("setup/care/", setup.care, name="family-care"),
    path("setup/night/", setup.night, name="family-night"),
    path("sensor-logger/", sensor_logger.overview, name="family-logger"),
    path("sensor-logger/<int:device_id>/renew/", sensor_logger.renew, name="family-logger-renew"),
    path("sensor-logger/<int:device_id>/worn/", sensor_logger.worn, name="family-logger-worn"),
    path("sensor-logger/<int:device_id>/end/", sensor_logger.remove, name="family-logger-remove"),
    path("sirens/", sirens.overview, name="family-sirens"),
    path("sirens/hush/", sirens.hush, name="family-sirens-hush"),
    path("sirens/<int:siren_id>/test/", sirens.test, name="family-siren-test"),
    path("sirens/<int:siren_id>/heard/", sirens.heard, name="family-siren-heard"),
    path("sirens/<int:siren_id>/delete/", sirens.delete, name="family-siren-delete"),
    path("contacts/new/", setup.contact, name="family-contact"),
    path("contacts/<int:contact_id>/", setup.contact, name="family-contact"),
    path("contacts/<int:contact_id>/test/", setup.test, name="family-contact-test"),
    path("contacts/<int:contact_id>/delete/", setup.delete_contact, name="family-contact-delete"),
    path("places/new/", setup.place, name="family-place"),
    path("places/<int:place_id>/", setup.place, name="family-place"),
    path("places/<int:place_id>/delete/", setup.delete_place, name="family-place-delete"),
    path("plans/new/", setup.plan, name="family-plan"),
    path("plans/<int:plan_id>/", setup.plan, name="family-plan"),
    path("plans/<int:plan_id>/delete/", setup.delete_plan, name="family-plan-delete"),
]

urlpatterns = [
    path("", board.home, name="home"),
    path("watch/", board.board, name="watch-board"),
    path("patient/<int:patient_id>/", include(of_a_patient)),
]
