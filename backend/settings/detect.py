"""Detection's settings. See docs/detection.md."""

import os

#: Seconds without movement after a convulsion that make a more urgent alert.
ICTAL_STILL_SECONDS = float(os.environ.get("ICTAL_STILL_SECONDS") or 180)
#: The largest recording that may be uploaded, in megabytes.
ICTAL_UPLOAD_MB = int(os.environ.get("ICTAL_UPLOAD_MB") or 200)
