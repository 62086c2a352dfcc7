"""What one check found."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class CheckResult:
    """A `problem` can cost an alert. A `warning` cannot, or not yet."""

    level: Literal["ok", "warning", "problem"]
    detail: str
    fix: str = ""


Check = Callable[[], CheckResult]
