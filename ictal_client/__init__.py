"""The device's side of Ictal's wire format. See docs/reference/client.md.

The names in ``__all__`` are public and stable. Submodules are internal.
"""

from ictal_client.client import Client
from ictal_client.messages import Samples

__all__ = ["Client", "Samples"]
