"""The detection app's tables."""

from detection.models.attachments import Attachment, AttachmentPart, AttachmentPreview
from detection.models.clips import Clip, ClipPart
from detection.models.diary import DayNote, DiaryDraft, DiaryImport
from detection.models.episodes import Cue, Detection, Episode
from detection.models.jobs import Job, Upload
from detection.models.pipeline import Buzzer, DetectorFailure, Lane, Lease, SavedState
from detection.models.reviews import RescueDose, Review
from detection.models.tuning import (
    DetectorSetting,
    PatientDetectors,
    RestingLevel,
    SettingChange,
    TrainedModel,
)

__all__ = [
    "Attachment",
    "AttachmentPart",
    "AttachmentPreview",
    "Buzzer",
    "Clip",
    "ClipPart",
    "Cue",
    "DayNote",
    "Detection",
    "DetectorFailure",
    "DetectorSetting",
    "DiaryDraft",
    "DiaryImport",
    "Episode",
    "Job",
    "Lane",
    "Lease",
    "PatientDetectors",
    "RescueDose",
    "RestingLevel",
    "Review",
    "SavedState",
    "SettingChange",
    "TrainedModel",
    "Upload",
]
