"""The error for input that cannot be used."""


class BadInput(ValueError):
    """A file, parameter or model cannot be used. The message names the cause, for a person."""


class BadDetector(BadInput):
    """A detector's own code breaks the rules of ``Detector``, whatever the recording."""
