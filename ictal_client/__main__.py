"""The ``ictal-client`` command, which ``python -m ictal_client`` runs too."""

import sys
from argparse import ArgumentParser

from ictal_client.ble.command import BLE
from ictal_client.commands import GARMIN, OSD, SERIAL
from ictal_client.eeg.command import EEG
from ictal_client.siren.command import SIREN

COMMANDS = {"ble": BLE, "eeg": EEG, "serial": SERIAL, "osd": OSD, "garmin": GARMIN, "siren": SIREN}


def main(program: str = "ictal-client") -> None:
    parser = ArgumentParser(
        program, description="Forward a wearable's data to Ictal, or be its siren."
    )
    choices = parser.add_subparsers(required=True, metavar=f"{{{','.join(COMMANDS)}}}")
    for name, command in COMMANDS.items():
        own = choices.add_parser(name, help=command.help, description=command.help)
        own.set_defaults(command=command)
        command.add_arguments(own)
    options = parser.parse_args()
    try:
        options.command.run(vars(options))
    except (ValueError, OSError) as error:
        sys.exit(f"error: {error}")
    except KeyboardInterrupt:
        sys.exit(130)


if __name__ == "__main__":
    main("python -m ictal_client")
