"""The `ictal` command: Django's management commands, with errors that a person can act on."""

import atexit
import gc
import os
import sys

from biosignals.errors import BadInput
from core.version import version

# These commands use no model, so they skip loading the apps, which halves their start-up time.
WITHOUT_APPS = ["detect", "evaluate", "garmin", "inspect", "osd", "serial", "status", "train"]
WITHOUT_APPS += ["ble", "eeg", "quiet", "supervise", "up"]


def prepare_interpreter() -> None:
    """Call this before Django or NumPy is loaded."""
    os.environ.setdefault("DJANGO_SETTINGS_MODULE", "backend.settings")
    # The arrays are small: BLAS threads would only compete with the other processes.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(20_000)  # By default, collecting garbage takes a sixth of the time to start.
    atexit.register(gc.freeze)  # collecting garbage on the way out would take half a second


def main() -> int:
    prepare_interpreter()
    from django.core.management import execute_from_command_line, load_command_class
    from django.db import OperationalError

    arguments = sys.argv[1:]
    if arguments in (["--version"], ["version"]):
        print(version())
        return 0
    try:
        if arguments and arguments[0] in WITHOUT_APPS:
            load_command_class("operations", arguments[0]).run_from_argv(["ictal", *arguments])
        else:
            execute_from_command_line(["ictal", *arguments])
    except BadInput as error:
        return _fail(str(error))
    except OperationalError as error:
        if "--traceback" in arguments:
            raise
        return _fail(_explain_database_error(error))
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        # The reader has gone, as with `| head`. Python would complain again on flushing.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except OSError as error:
        if "--traceback" in arguments:
            raise
        return _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    return 0


def _explain_database_error(error: Exception) -> str:
    from django.conf import settings

    from core.home import Home

    if os.environ.get("DATABASE_URL") or Home(settings.ICTAL_HOME).is_running():
        return f"Postgres cannot be used: {str(error).strip().splitlines()[0]}"
    return (
        f"Ictal is not running in {settings.ICTAL_HOME}. Start it with `ictal up`, "
        "or set ICTAL_HOME or DATABASE_URL."
    )


def _fail(message: str) -> int:
    print(f"error: {message}", file=sys.stderr)
    return 1
