"""The routes of the exports."""

from django.urls import include, path

from portal.exports import endpoints, views

_OF_A_PATIENT = [
    path("history/", endpoints.Figures.as_view(), name="patients-history"),
    path("report.pdf", endpoints.ReportPdf.as_view(), name="export-report"),
    path("episodes.csv", endpoints.EpisodesCsv.as_view(), name="export-episodes-csv"),
    path("episodes.json", endpoints.EpisodesJson.as_view(), name="export-episodes-json"),
    path("day-notes.csv", endpoints.DayNotesCsv.as_view(), name="export-day-notes-csv"),
    path("day-notes.json", endpoints.DayNotesJson.as_view(), name="export-day-notes-json"),
    path("readings.csv", endpoints.ReadingsCsv.as_view(), name="export-readings-csv"),
    path("readings.json", endpoints.ReadingsJson.as_view(), name="export-readings-json"),
    path("fhir.json", endpoints.FhirBundle.as_view(), name="export-fhir"),
    path("research.zip", endpoints.ResearchZip.as_view(), name="export-research"),
    path("record.zip", endpoints.RecordZip.as_view(), name="export-record"),
    path("erase/", endpoints.Erase.as_view(), name="erase"),
]

urlpatterns = [
    path("exports/<int:patient_id>/", views.downloads, name="export-page"),
    path("exports/<int:patient_id>/erase/", views.erase, name="erase-page"),
    path("api/v1/patients/<int:id>/", include(_OF_A_PATIENT)),
    path("api/v1/episodes/<int:id>/clip.edf", endpoints.ClipEdf.as_view(), name="export-clip"),
]
