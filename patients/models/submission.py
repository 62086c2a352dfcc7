"""The answers to forms that have just been sent."""

from django.db import models


class Submission(models.Model):
    """The last form that one rendering of a page sent. See ``portal.double_taps``."""

    #: A digest of the page's CSRF token.
    page = models.CharField(max_length=64, primary_key=True)
    #: A digest of everything that was sent.
    digest = models.CharField(max_length=64)
    #: The response, encrypted with a key that only the same request gives.
    sealed = models.BinaryField()
    expires_at = models.DateTimeField()

    def __str__(self) -> str:
        return f"submission {self.digest[:8]}"
