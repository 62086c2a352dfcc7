"""The detection app's tables."""

from detection.models.clips import Clip, ClipPart
from detection.models.episodes import Cue, Detection, Episode
from detection.models.jobs import Job, Upload
from detection.models.pipeline import Buzzer, DetectorFailure, Lease, SavedState
from detection.models.reviews import RescueDose, Review
from detection.models.tuning import (
    DetectorSetting,
    PatientDetectors,
    RestingLevel,
    SettingChange,
    TrainedModel,
)

__all__ = [
    "Buzzer",
    "Clip",
    "ClipPart",
    "Cue",
    "Detection",
    "DetectorFailure",
    "DetectorSetting",
    "Episode",
    "Job",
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
