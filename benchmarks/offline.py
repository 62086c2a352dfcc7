"""How soon the sirens sound and the modem rings, on a home network with no route out.

Run it as root: `python -m benchmarks.offline [RUNS]`. Each run starts a new server. Times count
from the end of the window that decides the alarm, which is when the wearable sends it.
"""

import sys
import tempfile
from pathlib import Path
from statistics import median

import django

from tests.environment import remove_own_settings


def run(seed: int) -> dict[str, float]:
    from tests.offline_night import MOTHER, offline_night
    from tests.servers import wait_for

    with tempfile.TemporaryDirectory() as folder, offline_night(Path(folder)) as night:
        with night.wearable("--scenario=tonic-clonic", "--onset=3", f"--seed={seed}"):
            night.wait_for_alarm()
            wait_for(lambda: night.modem.calls(MOTHER) and night.modem.texts(MOTHER))
        [(sent_at,)] = night.database.execute(
            'SELECT extract(epoch FROM min(w."end"))::float '
            "FROM devices_window w, detection_episode e "
            "WHERE w.\"end\" > e.alarm_at - interval '1 millisecond'"
        )
        times = {f"siren, {name}": each.first["alarm"] for name, each in night.speakers.items()}
        times |= {"call": night.modem.calls()[0].at, "text": night.modem.texts()[0].at}
    return {name: at - sent_at for name, at in times.items()}


def main() -> None:
    remove_own_settings()
    django.setup()
    runs = [run(seed) for seed in range(int(sys.argv[1]) if sys.argv[1:] else 10)]
    for name in runs[0]:
        seconds = [each[name] for each in runs]
        print(f"{name:18} median {median(seconds):.2f} s, worst {max(seconds):.2f} s")


if __name__ == "__main__":
    main()
