"""What only Linux lets a process ask for. Elsewhere these do nothing."""

import ctypes
import sys

_PR_SET_PDEATHSIG, _PR_SET_CHILD_SUBREAPER = 1, 36
_prctl = ctypes.CDLL(None).prctl if sys.platform == "linux" else None


def signal_at_parents_death(number: int) -> None:
    if _prctl:
        _prctl(_PR_SET_PDEATHSIG, int(number))


def adopt_orphans(wanted: bool = True) -> bool:
    """Become the parent of every descendant whose own parent ends. Returns whether that worked."""
    return bool(_prctl and _prctl(_PR_SET_CHILD_SUBREAPER, int(wanted)) == 0)


def set_title(title: str) -> None:
    """Set what `ps` shows, which for a forked process would be its parent's command."""
    if sys.platform == "linux":
        from setproctitle import setproctitle

        setproctitle(title)
