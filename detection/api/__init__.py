"""The REST API for episodes, clips, reviews, and each patient's detectors."""

from detection.api import attachments, clips, diaries, episodes, jobs, tuning

routes = [
    ("episodes", episodes.EpisodeViewSet),
    ("day-notes", episodes.DayNoteViewSet),
    ("diary-imports", diaries.DiaryImportViewSet),
    ("detections", episodes.DetectionViewSet),
    ("reviews", episodes.ReviewViewSet),
    ("rescue-doses", episodes.RescueDoseViewSet),
    ("attachments", attachments.AttachmentViewSet),
    ("clips", clips.ClipViewSet),
    ("detectors", tuning.DetectorViewSet),
    ("detector-settings", tuning.SettingViewSet),
    ("setting-changes", tuning.ChangeViewSet),
    ("resting-levels", tuning.RestingLevelViewSet),
    ("models", tuning.TrainedModelViewSet),
    ("uploads", jobs.UploadViewSet),
    ("jobs", jobs.JobViewSet),
]
