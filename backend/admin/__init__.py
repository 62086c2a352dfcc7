"""The doctor's desk: the admin's pages that span apps. See docs/doctors.md."""

from backend.admin import episodes, patients

__all__ = ["episodes", "patients"]
