"""The periodic job that the watchdog runs to keep the installation's data safe."""

from core.work import PeriodicJob
from operations.nightly_backup import NightlyBackup

WATCHDOG_WORK = [PeriodicJob("the nightly backup", 60, NightlyBackup().run)]
