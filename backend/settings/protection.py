"""When a patient counts as no longer watched. See docs/protection.md."""

import os

from biosignals.errors import BadInput

_silence = os.environ.get("ICTAL_SILENCE_SECONDS", "").strip() or "90"
if not (_silence.isdecimal() and 10 <= int(_silence) <= 3600):
    raise BadInput("ICTAL_SILENCE_SECONDS must be a whole number from 10 to 3600.")
ICTAL_SILENCE_SECONDS = int(_silence)
